"""`fbpick train` and `fbpick evaluate`, which belong to the package `training`."""

from training.evaluate import evaluate
from training.train import train

__all__ = ["evaluate", "train"]
