"""The commands that belong to the package `training`."""

from fbpick.shadowing import require_own_package

require_own_package("training")

from training.evaluate import evaluate  # noqa: E402
from training.experiments.run import experiment  # noqa: E402
from training.train import train  # noqa: E402

__all__ = ["evaluate", "experiment", "train"]
