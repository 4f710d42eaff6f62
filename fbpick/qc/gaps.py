"""The trend of each receiver line's picks, and filling short gaps from it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fbpick.core.table import PICKERS_ERRORS, RECEIVER, is_kept, is_manual
from fbpick.picking.lines import split_lines
from fbpick.qc.moveout import survey_moveout
from tomography.utils.arrays import robust_std

FILLED = "filled from the trend of its neighbours"
_MAX_GAP = 8


def trend(picks: pd.DataFrame) -> np.ndarray:
    """Each row's time interpolated from its line's kept picks, or else the survey's moveout."""
    moveout, good = survey_moveout(picks), is_kept(picks)
    reduced = np.where(good, picks["time_s"] - moveout, 0.0)
    for line in shot_lines(picks):
        picked = np.flatnonzero(good[line])
        if len(picked):
            reduced[line] = np.interp(np.arange(len(line)), picked, reduced[line[picked]])
    return moveout + reduced


def fill_gaps(picks: pd.DataFrame) -> pd.DataFrame:
    """A copy in which short gaps between good picks are interpolated, and marked as `FILLED`."""
    picks, times, good = picks.copy(), trend(picks), is_kept(picks)
    reduced, sigma = times - survey_moveout(picks), picks["sigma_s"].to_numpy()
    manual = is_manual(picks)
    for line in shot_lines(picks):
        picked, gaps = np.flatnonzero(good[line]), np.flatnonzero(~(good | manual)[line])
        if len(picked) < 3:
            continue
        gaps = gaps[(gaps > picked[0]) & (gaps < picked[-1])]
        after = np.searchsorted(picked, gaps)
        width = picked[after] - picked[after - 1]
        gaps, width = gaps[width <= _MAX_GAP + 1], width[width <= _MAX_GAP + 1]
        rows, step = picks.index[line[gaps]], robust_std(np.diff(reduced[line[picked]]))
        picks.loc[rows, "time_s"] = times[line[gaps]]
        neighbour_sigma = np.nan_to_num(np.interp(gaps, picked, sigma[line[picked]]))
        picks.loc[rows, "sigma_s"] = np.hypot(2 * neighbour_sigma, step * np.sqrt(width))
        picks.loc[rows, picks.columns.intersection(PICKERS_ERRORS)] = np.nan
        picks.loc[rows, ["status", "reason"]] = ["repicked", FILLED]
    return picks


def shot_lines(picks: pd.DataFrame) -> Iterator[np.ndarray]:
    """Yield the rows of each shot on each of its receiver lines, in order along the line."""
    receivers = picks[RECEIVER].to_numpy(float)
    for rows in picks.groupby(["file", "shot"]).indices.values():
        yield from (rows[line] for line in split_lines(len(rows), receivers[rows]))
