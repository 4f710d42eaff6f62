"""Rejecting mis-picks by clustering (Law 7.2), and filling the gaps from the trend.

Along each receiver line, picks are corrected for moveout and for their receiver's usual delay.
Good picks then form a level chain, and a run of mis-picks a cluster off to one side. Clusters are
kept or dropped whole: the choice holds as many picks, with as few jumps, as it can.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, median_filter

from fbpick.core.table import RECEIVER, is_kept, is_manual, reject, traveltimes
from fbpick.picking.lines import split_lines
from fbpick.qc.moveout import survey_moveout
from tomography.utils.arrays import robust_std

OUTLIER = "outlier"
FILLED = "filled from the trend of its neighbours"
# Neighbours may differ by this many of the survey's usual trace-to-trace steps.
_USUAL_STEPS = 4.0
# A jump is believed only if it saves more picks than this, as it does across a fault.
_JUMP_COST = 9.0
_MAX_CLUSTERS = 20
_LONGEST_SKIP = 40
_LONGEST_FILL = 8


@dataclass(frozen=True, eq=False)
class _Chain:
    """The picks of one shot on one receiver line, in order.

    Attributes
    ----------
    rows : numpy.ndarray
        In the table.
    places : numpy.ndarray
        Their trace numbers along the line.
    level : numpy.ndarray
        Their corrected times.
    slack : numpy.ndarray
        The running sum of what the moveout leaves uncertain between neighbours.
    """

    rows: np.ndarray
    places: np.ndarray
    level: np.ndarray
    slack: np.ndarray

    def allowed(self, before: np.ndarray, after: np.ndarray | int, tolerance: float) -> np.ndarray:
        """How far apart two good picks may lie."""
        apart = self.places[after] - self.places[before]
        return np.hypot(tolerance * (0.9 + 0.1 * apart), self.slack[after] - self.slack[before])

    def steps(self, tolerance: float) -> np.ndarray:
        """The change from each pick to the next, over what is allowed."""
        order = np.arange(len(self.rows))
        return np.diff(self.level) / self.allowed(order[:-1], order[1:], tolerance)


def reject_outliers(picks: pd.DataFrame, method: str = "dbscan") -> pd.DataFrame:
    """A copy of the table in which mis-picks are rejected."""
    picks = picks.copy()
    if method == "none":
        return picks
    lines, moveout = list(_receiver_lines(picks)), survey_moveout(picks)
    good, times = is_kept(picks), traveltimes(picks)
    extremes = np.array([survey_moveout(picks, deeper) for deeper in (0.6, 1.0, 1.8)])
    chains = _chains(lines, good, times - moveout, extremes)
    chains = _chains(lines, good, times - moveout - _receiver_delays(picks, chains), extremes)
    if not chains:
        return picks
    step = robust_std(np.concatenate([np.diff(chain.level) for chain in chains]))
    tolerance = max(_USUAL_STEPS * step, 0.05 * np.median(np.abs(times[good])), 1e-12)
    wrong = np.zeros(len(picks), bool)
    for chain in (own for own in chains if np.abs(own.steps(tolerance)).max() > 1):
        keep = _best_runs(chain, _clusters(chain, tolerance, method), tolerance)
        wrong[chain.rows[~keep]] = True
    reject(picks, wrong, OUTLIER)
    return picks


def trend(picks: pd.DataFrame) -> np.ndarray:
    """Each row's time as its line's good picks suggest it; the survey's moveout if it has none."""
    moveout, good = survey_moveout(picks), is_kept(picks)
    level = np.where(good, picks["time_s"] - moveout, 0.0)
    for line in _receiver_lines(picks):
        have = np.flatnonzero(good[line])
        if len(have):
            level[line] = np.interp(np.arange(len(line)), have, level[line[have]])
    return moveout + level


def fill_gaps(picks: pd.DataFrame) -> pd.DataFrame:
    """A copy in which short gaps between good picks are interpolated, and marked as `FILLED`."""
    picks, times, good = picks.copy(), trend(picks), is_kept(picks)
    level, sigma = times - survey_moveout(picks), picks["sigma_s"].to_numpy()
    refused = is_manual(picks)
    for line in _receiver_lines(picks):
        have, gaps = np.flatnonzero(good[line]), np.flatnonzero(~(good | refused)[line])
        if len(have) < 3:
            continue
        gaps = gaps[(gaps > have[0]) & (gaps < have[-1])]
        after = np.searchsorted(have, gaps)
        width = have[after] - have[after - 1]
        gaps, width = gaps[width <= _LONGEST_FILL + 1], width[width <= _LONGEST_FILL + 1]
        rows, step = picks.index[line[gaps]], robust_std(np.diff(level[line[have]]))
        picks.loc[rows, "time_s"] = times[line[gaps]]
        beside = np.nan_to_num(np.interp(gaps, have, sigma[line[have]]))
        picks.loc[rows, "sigma_s"] = np.hypot(2 * beside, step * np.sqrt(width))
        picks.loc[rows, ["status", "reason"]] = ["repicked", FILLED]
    return picks


def _receiver_lines(picks: pd.DataFrame) -> Iterator[np.ndarray]:
    receivers = picks[RECEIVER].to_numpy(float)
    for rows in picks.groupby(["file", "shot"]).indices.values():
        yield from (rows[line] for line in split_lines(len(rows), receivers[rows]))


def _chains(
    lines: list[np.ndarray], good: np.ndarray, level: np.ndarray, moveouts: np.ndarray
) -> list[_Chain]:
    chains = []
    for line in lines:
        places = np.flatnonzero(good[line])
        if len(places) < 5:
            continue
        rows, apart = line[places], np.diff(places)
        # A burst spoils only two slopes, so their running median is the line's own moveout.
        slope = median_filter(np.diff(level[rows]) / apart, 9, mode="mirror")
        own = np.append(0.0, np.cumsum(slope * apart))
        if moveouts.any():
            # Near the shot the curve is steep and differs from shot to shot.
            changes = np.abs(np.diff(moveouts[:, line]))
            steep = np.maximum(maximum_filter1d(changes[1], 3) - 1.5 * np.median(changes[1]), 0)
            doubt = np.maximum(0.6 * steep, 0.7 * np.ptp(changes, axis=0)) + 0.2 * changes[1]
            slack = np.append(0.0, np.cumsum(doubt))[places]
        else:
            apex = places[median_filter(level[rows], 3, mode="mirror").argmin()]
            slack = 0.6 * np.ptp(own) * np.tanh((places - apex) / 3)
        chains.append(_Chain(rows, places, level[rows] - own, slack))
    return chains


def _receiver_delays(picks: pd.DataFrame, chains: list[_Chain]) -> np.ndarray:
    """How much later than its neighbours each receiver usually is, where enough shots say."""
    late = np.full(len(picks), np.nan)
    for chain in chains:
        late[chain.rows] = chain.level - median_filter(chain.level, 7, mode="mirror")
    by_receiver = pd.Series(late, picks.index).groupby([picks[name] for name in RECEIVER])
    delays = by_receiver.transform("median").where(by_receiver.transform("count") >= 5)
    return delays.fillna(0.0).to_numpy()


def _clusters(chain: _Chain, tolerance: float, method: str) -> np.ndarray:
    """A label for each pick; -1 for those in no cluster."""
    from sklearn import cluster, exceptions, mixture

    heights = np.append(0.0, np.cumsum(chain.steps(tolerance)))
    points = np.column_stack([0.4 * np.arange(len(heights)), heights])
    if method == "dbscan":
        return cluster.DBSCAN(eps=0.95, min_samples=3, algorithm="brute").fit_predict(points)
    count = min(len(points) // 2, max(_MAX_CLUSTERS, len(points) // 5))
    kind = cluster.KMeans if method == "kmeans" else mixture.GaussianMixture
    extra = {} if method == "kmeans" else {"covariance_type": "tied", "reg_covar": 1e-2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", exceptions.ConvergenceWarning)
        return kind(count, random_state=0, **extra).fit_predict(points)


def _best_runs(chain: _Chain, labels: np.ndarray, tolerance: float) -> np.ndarray:
    """Which picks to keep, by dynamic programming over the runs of each cluster."""
    # K-Means and mixtures can put a jump inside a cluster, where it would go unpaid.
    apart = (np.diff(labels) != 0) | (labels[1:] < 0) | (np.abs(chain.steps(tolerance)) > 1)
    first = np.flatnonzero(np.append(True, apart))
    last = np.append(first[1:], len(labels)) - 1
    score, before = np.zeros(len(first)), np.full(len(first), -1)
    for run in range(len(first)):
        earlier = np.arange(max(run - _LONGEST_SKIP, 0), run)
        jump = np.abs(chain.level[first[run]] - chain.level[last[earlier]])
        jump = jump / chain.allowed(last[earlier], first[run], tolerance)
        reached = score[earlier] - _JUMP_COST * np.clip(jump - 1, 0, 1)
        if len(earlier) and reached.max() > 0:
            score[run], before[run] = reached.max(), earlier[reached.argmax()]
        score[run] += last[run] - first[run] + 1
    keep, run = np.zeros(len(labels), bool), int(score.argmax())
    while run >= 0:
        keep[first[run] : last[run] + 1] = True
        run = before[run]
    return keep
