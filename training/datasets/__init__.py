"""The public labelled surveys, each fetched from its publisher, checked, cached and cited.

The cache is the folder ``$FBPICK_CACHE``, or else the system's usual one. If ``$FBPICK_DATA`` has a
copy of a survey in ``surveys/NAME``, that is checked and used, and nothing is fetched.
"""

from training.datasets.cards import Card, card, folds, names
from training.datasets.dataset import Dataset, load

__all__ = ["Card", "Dataset", "card", "folds", "load", "names"]
