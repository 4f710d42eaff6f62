"""Where the rest of a survey says that each trace's first break should be."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.table import RECEIVER, SCATTER, TRIGGER, endpoints, is_kept, is_manual
from fbpick.qc.features import group_medians
from fbpick.qc.gaps import trend
from fbpick.qc.moveout import kept_residuals, survey_moveout
from fbpick.qc.reasons import MISFIT, OUTLIER
from fbpick.qc.reciprocity import reciprocal_times
from tomography.utils.arrays import group_indices

# A pick is weak if its scatter is this many times the survey's median.
_WEAK = 3.0
_SHOTS_FOR_DELAY = 3


def is_weak(picks: pd.DataFrame) -> np.ndarray:
    """Which picks the picker was unsure of. A trace whose own break is clear is never one."""
    kept = is_kept(picks)
    unsure = (picks[SCATTER] > _WEAK * picks[SCATTER][kept].median()).to_numpy()
    return kept & unsure & ~is_manual(picks)


def worth_repicking(picks: pd.DataFrame) -> np.ndarray:
    """Which rows to pick again with a prior: the outliers, and the weak picks."""
    return picks["reason"].isin([OUTLIER, MISFIT]).to_numpy() | is_weak(picks)


def expected_times(picks: pd.DataFrame, wanted: np.ndarray) -> np.ndarray:
    """Predict the ``wanted`` picks, which are weak or rejected, from the strong ones.

    The prediction is the trend of its shot, plus the delay that its receiver gather shows. Where
    the reciprocal trace has a strong pick, that counts as much.
    """
    strong = picks.assign(status=picks["status"].where(~is_weak(picks), "rejected"))
    by_station = picks.groupby(RECEIVER, dropna=False).ngroup().to_numpy()
    reduced = kept_residuals(strong, survey_moveout(strong))
    reduced -= reduced.groupby(picks["shot"].to_numpy()).transform("median")
    delays = group_medians(reduced.to_numpy(), by_station, _SHOTS_FOR_DELAY)
    expected = trend(strong.assign(time_s=strong["time_s"] - delays)) + delays
    reciprocal = _reciprocal_picks(strong, wanted, by_station) + picks[TRIGGER].to_numpy()
    return np.where(np.isnan(reciprocal), expected, (expected + reciprocal) / 2)


def _reciprocal_picks(picks: pd.DataFrame, wanted: np.ndarray, station: np.ndarray) -> np.ndarray:
    """The reciprocal times in shots that have ``wanted`` rows. Each reads few rows of the table."""
    (sources, receivers), times = endpoints(picks), np.full(len(picks), np.nan)
    if not np.isfinite([sources, receivers]).all():
        return times
    gathers = group_indices(station)
    tree = KDTree(receivers[[rows[0] for rows in gathers]])
    for rows in picks.groupby("shot").indices.values():
        if wanted[rows].any():
            nearest = np.atleast_1d(tree.query(sources[rows[0]], min(4, len(gathers)))[1])
            part = picks.iloc[np.concatenate([rows, *(gathers[k] for k in nearest)])]
            times[rows] = reciprocal_times(part, np.arange(len(rows)))
    return times
