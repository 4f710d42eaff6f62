"""Bursts of mis-picks among real labels, to score the rejection with."""

import numpy as np

from fbpick import Survey
from fbpick.core.table import is_kept, standardise
from fbpick.io.labels import read_labels
from fbpick.qc.clustering import reject_outliers


def rejection_rates(path, method: str, shifts=(0.010, 0.030)) -> tuple[float, float]:
    """The shares of bad and of good picks that are rejected. Bursts are one to five traces long."""
    survey, rng, found = Survey(path), np.random.default_rng(0), []
    labels = standardise(survey.headers.assign(time_s=read_labels(survey)))
    labelled = is_kept(labels)
    for _ in range(max(1200 // labelled.sum(), 1)):
        shift = np.zeros(len(labels))
        for rows in labels[labelled].groupby("shot").groups.values():
            for first in rng.integers(len(rows), size=max(len(rows) // 40, 1)):
                burst = rows[first : first + rng.integers(1, 6)]
                shift[burst] = rng.choice([-1, 1]) * rng.uniform(*shifts) + rng.normal(
                    0, 5e-4, len(burst)
                )
        gone = ~is_kept(reject_outliers(labels.assign(time_s=labels["time_s"] + shift), method))
        found.append((gone[shift != 0].mean(), gone[labelled & (shift == 0)].mean()))
    return tuple(np.mean(found, axis=0))
