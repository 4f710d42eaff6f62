"""Checking the picker's ``scatter_s`` against the survey itself, with no labels."""

import numpy as np
import pandas as pd

from fbpick.core.table import RECEIVER, SCATTER, is_kept, offsets
from fbpick.qc.gaps import shot_lines
from fbpick.qc.moveout import kept_residuals, survey_moveout
from fbpick.qc.reciprocity import reciprocal_differences
from tomography.utils.arrays import robust_std

# The picker's own estimate counts as much as this many measurements of each kind.
_PRIOR_COUNT = 30
_LEAST_FACTOR, _GREATEST_FACTOR = 0.4, 3.0
# The network picks neighbours together, so about this share of their error is common to them.
_COMMON_TO_NEIGHBOURS = 0.5
# Errors that change slowly with offset show in neither measure. This allows for them. It was set on
# the training surveys, by their labels and by the χ² of the larger ones.
_UNSEEN = 1.25


def measure_scatter(picks: pd.DataFrame) -> dict[str, tuple[float, int]]:
    """Return the scatter in seconds that reciprocal pairs and neighbours show, with counts."""
    pairs, found = reciprocal_differences(picks), {}
    if len(pairs) >= 6:
        found["reciprocal"] = robust_std(pairs["difference_s"].to_numpy()) / np.sqrt(2), len(pairs)
    bends = np.full(len(picks), np.nan)
    reduced = kept_residuals(picks, survey_moveout(picks)).to_numpy()
    for line in shot_lines(picks):
        bends[line[1:-1]] = np.diff(reduced[line], 2) / np.sqrt(6)
    # Near the shot the times really bend, and so they do at a receiver that is late in every shot.
    distance = np.nan_to_num(offsets(picks))
    bends[distance < np.quantile(distance, 0.2)] = np.nan
    by_station = pd.Series(bends).groupby(picks.groupby(RECEIVER, dropna=False).ngroup().to_numpy())
    count = by_station.transform("count").to_numpy()
    bends = (bends - by_station.transform("mean").to_numpy()) / np.sqrt(1 - 1 / count.clip(2))
    if (usable := np.isfinite(bends) & (count > 1)).sum() >= 12:
        found["neighbours"] = robust_std(bends[usable]) / (1 - _COMMON_TO_NEIGHBOURS), usable.sum()
    return found


def calibrate_scatter(picks: pd.DataFrame, raise_sigma: bool = True) -> pd.DataFrame:
    """Return a copy whose ``scatter_s`` is scaled towards what the survey shows.

    ``sigma_s`` grows with it, but is never lowered: agreement does not show that a pick is right.
    Without ``raise_sigma`` it stays as it is, and bounds the scatter.
    """
    stated = picks[SCATTER][is_kept(picks)].median()
    if not stated > 0:
        return picks
    logs, weights = [0.0], [0.5]
    for measured, count in measure_scatter(picks).values():
        logs.append(np.log(np.clip(measured / stated, 0.5 * _LEAST_FACTOR, 2 * _GREATEST_FACTOR)))
        weights.append(count / (count + _PRIOR_COUNT))
    factor = np.clip(np.exp(np.average(logs, weights=weights)), _LEAST_FACTOR, _GREATEST_FACTOR)
    scatter = _UNSEEN * factor * picks[SCATTER]
    if not raise_sigma:
        return picks.assign(**{SCATTER: np.minimum(scatter, picks["sigma_s"]).round(9)})
    widened = np.sqrt(picks["sigma_s"] ** 2 - picks[SCATTER] ** 2 + scatter**2)
    sigma = np.fmax(picks["sigma_s"], widened)
    return picks.assign(sigma_s=sigma.round(9), **{SCATTER: scatter.round(9)})
