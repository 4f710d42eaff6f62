"""Rejecting mis-picks by clustering (Law 7.2), and filling the gaps from the trend.

Along each receiver line, picks are corrected for moveout and for their receiver's median delay.
Good picks then lie along a flat line, and a run of mis-picks forms a cluster off to one side. Each
cluster is kept or dropped whole, so as to keep the most picks with the fewest steps between them.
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
# Neighbours may differ by this many robust standard deviations of the trace-to-trace change.
_TOLERANCE_STEPS = 4.0
# A step in the picks, as at a fault, is accepted only if more picks than this continue from it.
_JUMP_COST = 9.0
_MAX_CLUSTERS = 20
_MAX_SKIPPED_RUNS = 40
_MAX_GAP = 8


@dataclass(frozen=True, eq=False)
class _Chain:
    """The picks of one shot on one receiver line, in order.

    Attributes
    ----------
    rows : numpy.ndarray
        Their rows in the pick table.
    places : numpy.ndarray
        Their trace numbers along the line.
    level : numpy.ndarray
        Their times after moveout correction.
    slack : numpy.ndarray
        The cumulative uncertainty of the moveout from one pick to the next.
    """

    rows: np.ndarray
    places: np.ndarray
    level: np.ndarray
    slack: np.ndarray

    def allowed(self, before: np.ndarray, after: np.ndarray | int, tolerance: float) -> np.ndarray:
        """The largest difference in corrected time that two good picks may have."""
        separation = self.places[after] - self.places[before]
        return np.hypot(
            tolerance * (0.9 + 0.1 * separation), self.slack[after] - self.slack[before]
        )

    def steps(self, tolerance: float) -> np.ndarray:
        """The change from each pick to the next, divided by the largest that is allowed."""
        order = np.arange(len(self.rows))
        return np.diff(self.level) / self.allowed(order[:-1], order[1:], tolerance)


def reject_outliers(picks: pd.DataFrame, method: str = "dbscan") -> pd.DataFrame:
    """A copy of the table in which mis-picks are rejected."""
    picks = picks.copy()
    if method == "none":
        return picks
    lines, moveout = list(_receiver_lines(picks)), survey_moveout(picks)
    good, times = is_kept(picks), traveltimes(picks)
    moveouts = np.array([survey_moveout(picks, scale) for scale in (0.6, 1.0, 1.8)])
    chains = _build_chains(lines, good, times - moveout, moveouts)
    chains = _build_chains(lines, good, times - moveout - _receiver_delays(picks, chains), moveouts)
    if not chains:
        return picks
    step = robust_std(np.concatenate([np.diff(chain.level) for chain in chains]))
    tolerance = max(_TOLERANCE_STEPS * step, 0.05 * np.median(np.abs(times[good])), 1e-12)
    outliers = np.zeros(len(picks), bool)
    for chain in (c for c in chains if np.abs(c.steps(tolerance)).max() > 1):
        keep = _best_runs(chain, _cluster_labels(chain, tolerance, method), tolerance)
        outliers[chain.rows[~keep]] = True
    reject(picks, outliers, OUTLIER)
    return picks


def trend(picks: pd.DataFrame) -> np.ndarray:
    """Each row's time interpolated from its line's kept picks, or else the survey's moveout."""
    moveout, good = survey_moveout(picks), is_kept(picks)
    reduced = np.where(good, picks["time_s"] - moveout, 0.0)
    for line in _receiver_lines(picks):
        picked = np.flatnonzero(good[line])
        if len(picked):
            reduced[line] = np.interp(np.arange(len(line)), picked, reduced[line[picked]])
    return moveout + reduced


def fill_gaps(picks: pd.DataFrame) -> pd.DataFrame:
    """A copy in which short gaps between good picks are interpolated, and marked as `FILLED`."""
    picks, times, good = picks.copy(), trend(picks), is_kept(picks)
    reduced, sigma = times - survey_moveout(picks), picks["sigma_s"].to_numpy()
    manual = is_manual(picks)
    for line in _receiver_lines(picks):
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
        picks.loc[rows, ["status", "reason"]] = ["repicked", FILLED]
    return picks


def _receiver_lines(picks: pd.DataFrame) -> Iterator[np.ndarray]:
    receivers = picks[RECEIVER].to_numpy(float)
    for rows in picks.groupby(["file", "shot"]).indices.values():
        yield from (rows[line] for line in split_lines(len(rows), receivers[rows]))


def _build_chains(
    lines: list[np.ndarray], good: np.ndarray, reduced: np.ndarray, moveouts: np.ndarray
) -> list[_Chain]:
    chains = []
    for line in lines:
        indices = np.flatnonzero(good[line])
        if len(indices) < 5:
            continue
        rows, separation = line[indices], np.diff(indices)
        # A run of mis-picks spoils only two slopes, so their running median is the line's moveout.
        slope = median_filter(np.diff(reduced[rows]) / separation, 9, mode="mirror")
        line_moveout = np.append(0.0, np.cumsum(slope * separation))
        if moveouts.any():
            # Near the shot the curve is steep and differs from shot to shot.
            changes = np.abs(np.diff(moveouts[:, line]))
            steep = np.maximum(maximum_filter1d(changes[1], 3) - 1.5 * np.median(changes[1]), 0)
            uncertainty = np.maximum(0.6 * steep, 0.7 * np.ptp(changes, axis=0)) + 0.2 * changes[1]
            slack = np.append(0.0, np.cumsum(uncertainty))[indices]
        else:
            apex = indices[median_filter(reduced[rows], 3, mode="mirror").argmin()]
            slack = 0.6 * np.ptp(line_moveout) * np.tanh((indices - apex) / 3)
        chains.append(_Chain(rows, indices, reduced[rows] - line_moveout, slack))
    return chains


def _receiver_delays(picks: pd.DataFrame, chains: list[_Chain]) -> np.ndarray:
    """Each receiver's median delay relative to its neighbours; 0 where too few shots give it."""
    residuals = np.full(len(picks), np.nan)
    for chain in chains:
        residuals[chain.rows] = chain.level - median_filter(chain.level, 7, mode="mirror")
    by_receiver = pd.Series(residuals, picks.index).groupby([picks[name] for name in RECEIVER])
    delays = by_receiver.transform("median").where(by_receiver.transform("count") >= 5)
    return delays.fillna(0.0).to_numpy()


def _cluster_labels(chain: _Chain, tolerance: float, method: str) -> np.ndarray:
    """A label for each pick; -1 for those in no cluster."""
    from sklearn import cluster, exceptions, mixture

    heights = np.append(0.0, np.cumsum(chain.steps(tolerance)))
    points = np.column_stack([0.4 * np.arange(len(heights)), heights])
    if method == "dbscan":
        return cluster.DBSCAN(eps=0.95, min_samples=3, algorithm="brute").fit_predict(points)
    n_clusters = min(len(points) // 2, max(_MAX_CLUSTERS, len(points) // 5))
    estimator = cluster.KMeans if method == "kmeans" else mixture.GaussianMixture
    extra = {} if method == "kmeans" else {"covariance_type": "tied", "reg_covar": 1e-2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", exceptions.ConvergenceWarning)
        return estimator(n_clusters, random_state=0, **extra).fit_predict(points)


def _best_runs(chain: _Chain, labels: np.ndarray, tolerance: float) -> np.ndarray:
    """Which picks to keep, by dynamic programming over the runs of each cluster."""
    # K-Means and mixtures can put a step inside a cluster, where it would escape its penalty.
    boundaries = (np.diff(labels) != 0) | (labels[1:] < 0) | (np.abs(chain.steps(tolerance)) > 1)
    first = np.flatnonzero(np.append(True, boundaries))
    last = np.append(first[1:], len(labels)) - 1
    score, predecessor = np.zeros(len(first)), np.full(len(first), -1)
    for run in range(len(first)):
        earlier = np.arange(max(run - _MAX_SKIPPED_RUNS, 0), run)
        jump = np.abs(chain.level[first[run]] - chain.level[last[earlier]])
        jump = jump / chain.allowed(last[earlier], first[run], tolerance)
        candidates = score[earlier] - _JUMP_COST * np.clip(jump - 1, 0, 1)
        if len(earlier) and candidates.max() > 0:
            score[run], predecessor[run] = candidates.max(), earlier[candidates.argmax()]
        score[run] += last[run] - first[run] + 1
    keep, run = np.zeros(len(labels), bool), int(score.argmax())
    while run >= 0:
        keep[first[run] : last[run] + 1] = True
        run = predecessor[run]
    return keep
