"""Rejecting mis-picks by clustering (Law 7.2).

All the picks of a survey are clustered at once, and those that are not joined to the dense cloud
round the origin are rejected. Every coordinate is in standard deviations:

0. How far a pick's residual, or the short run that it is in, stands out from those beside it.
1. That residual, from the model of the times.
2. How unlike its neighbours' its waveform is.
3. How unsure the picker was of it.

The last two are 0 for picks from other programs, and are capped. So they can tip a doubtful pick
out of the main cluster, but a noisy trace is not rejected for a pick that fits.
"""

import warnings

import numpy as np
import pandas as pd

from fbpick.core.table import SIMILARITY, is_kept, pick_errors, reject, traveltimes
from fbpick.qc.model import TimeModel
from fbpick.qc.reasons import OUTLIER
from fbpick.qc.traces import Traces
from tomography.utils.arrays import robust_std, unique_rows

# Picks are gathered into cells of this size, so that the work does not grow with their number.
_CELL, _FARTHEST = np.array([0.25, 0.5, 0.5, 0.5]), 15.0
# For DBSCAN: the radius of a neighbourhood, and the share of all picks that makes it dense.
_RADIUS, _DENSE_SHARE = 2.0, 0.2
# A cluster is of good picks if their residuals lie, on average, within this distance of the origin.
_GOOD_DISTANCE = 3.0
_KMEANS_CLUSTERS, _MIXTURE_COMPONENTS, _MIXTURE_SAMPLES = 16, 5, 5000
# A run is at most this many picks long, or at an end that many, and its steps are this large.
_LONGEST_RUN, _LONGEST_END_RUN, _LEAST_STEP = 8, 5, 2.0
# A run at an end has only one step to show for it, so that counts this much. Of two runs that
# explain a step, the shorter is likelier by this much for each pick.
_END_WEIGHT, _PER_PICK = 0.5, 0.15
# Sound ground departs from the model with long tails. So the residuals' scatter is widened, and no
# step or residual is held to less than these shares of the usual time.
_WIDENING, _STEP_FLOOR, _RESIDUAL_FLOOR = 2.5, 0.012, 0.04
_QUALITY_CAP = 1.5


def reject_outliers(picks: pd.DataFrame, method: str = "dbscan") -> pd.DataFrame:
    """Return a copy of the table in which mis-picks are rejected."""
    picks, good = picks.copy(), is_kept(picks)
    if method == "none" or good.sum() < 8:
        return picks
    features = pick_features(picks)[good].clip(-_FARTHEST, _FARTHEST)
    points, cell = unique_rows((features / _CELL).round() * _CELL)
    distance, counts = np.linalg.norm(points[:, :2], axis=1), np.bincount(cell)
    if distance.max() <= _RADIUS:
        return picks
    labels = cluster_labels(points, counts, method) + 1
    sizes = np.maximum(np.bincount(labels, counts), 1)
    mean_distance = np.bincount(labels, counts * distance) / sizes
    # Label 0 is for points in no cluster. One near the origin is only alone in its poor waveform.
    outlying = np.where(labels == 0, distance > _RADIUS, mean_distance[labels] > _GOOD_DISTANCE)
    good[good] = outlying[cell]
    reject(picks, good, OUTLIER)
    return picks


def pick_features(picks: pd.DataFrame) -> np.ndarray:
    """Return the coordinates ``[row, 4]``. They are 0 for picks that are rejected already."""
    good, features, traces = is_kept(picks), np.zeros((len(picks), 4)), Traces.of(picks)
    model = TimeModel(traces, np.where(good, traveltimes(picks), np.nan))
    features[:, 1] = model.residuals / np.maximum(
        _WIDENING * model.scatter, _RESIDUAL_FLOOR * model.typical
    )
    before, apart = traces.neighbours(good)
    steps = np.where(np.isfinite(apart), model.residuals - model.residuals[before], np.nan)
    scatter = max(robust_std(steps), _STEP_FLOOR * model.typical) * (0.85 + 0.15 * apart)
    allowed = np.hypot(scatter, np.maximum(model.slack, model.slack[before]))
    picked = traces.order[good[traces.order]]
    for rows in np.split(picked, np.flatnonzero(np.isinf(apart[picked]))):
        if len(rows) > _LONGEST_END_RUN:
            features[rows, 0] = _run_heights(steps[rows[1:]], allowed[rows[1:]])
    if SIMILARITY in picks:
        unlike = np.log(1.02 - picks[SIMILARITY])
        unsure = np.log(pd.Series(pick_errors(picks)[0], picks.index) + 1e-12)
        for column, values in ((2, unlike), (3, unsure)):
            excess = (values - values[good].median()).to_numpy(float)
            deviations = excess / max(robust_std(excess[good]), 0.3)
            features[:, column] = (deviations - 1).clip(0, _QUALITY_CAP)
    return np.nan_to_num(features) * good[:, None]


def _run_heights(steps: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """How far each pick stands out, given the steps between picks and their usual sizes.

    A run lies between two steps that cancel, or between one step and the end of the line. A lone
    step, as at a fault, makes no run. Each step bounds only the run that explains it best.
    """
    count, cost = len(steps), _cost(steps / allowed)
    large, heights = np.flatnonzero(np.abs(steps) > _LEAST_STEP * allowed), np.zeros(count + 1)
    others = (large[:, None] + np.arange(-_LONGEST_RUN, _LONGEST_RUN + 1)).clip(0, count - 1)
    up, down = (end(large[:, None], others).ravel() for end in (np.minimum, np.maximum))
    left = _cost((steps[up] + steps[down]) / np.hypot(allowed[up], allowed[down]))
    gains = np.where(steps[up] * steps[down] < 0, cost[up] + cost[down] - left, 0) / 2
    runs = [run for run in zip(gains, up, down, np.sign(steps[up]), strict=True) if run[0] > 0.5]
    for k in large:
        if k < _LONGEST_END_RUN:
            runs.append((_END_WEIGHT * cost[k], -1, k, -np.sign(steps[k])))
        if k >= count - _LONGEST_END_RUN:
            runs.append((_END_WEIGHT * cost[k], k, count, np.sign(steps[k])))
    used: set[int] = set()
    for gain, first, last, sign in sorted(runs, key=lambda r: _PER_PICK * (r[2] - r[1]) - r[0]):
        if not used & {first, last}:
            used |= {first, last}
            inside = heights[first + 1 : last + 1]
            inside[inside == 0] = sign * 2 * np.sqrt(np.expm1(gain / 2.5))
    return heights


def _cost(deviations: np.ndarray) -> np.ndarray:
    """The negative log likelihood, by Student's distribution with four degrees of freedom."""
    return 2.5 * np.log1p(deviations**2 / 4)


def cluster_labels(points: np.ndarray, counts: np.ndarray, method: str) -> np.ndarray:
    """Return the cluster of each point, which stands for ``counts`` picks; -1 for none."""
    from sklearn import cluster, exceptions, mixture

    if method == "dbscan":
        dense = max(round(_DENSE_SHARE * counts.sum()), 4)
        return cluster.DBSCAN(_RADIUS, min_samples=dense).fit_predict(points, sample_weight=counts)
    with warnings.catch_warnings(action="ignore", category=exceptions.ConvergenceWarning):
        if method == "kmeans":
            kmeans = cluster.KMeans(min(_KMEANS_CLUSTERS, len(points)), n_init=3, random_state=0)
            return kmeans.fit_predict(points, sample_weight=counts)
        # A mixture takes no weights, so it is fitted to a sample in which every cell appears.
        repeats = np.ceil(counts * min(_MIXTURE_SAMPLES / counts.sum(), 1)).astype(int)
        model = mixture.GaussianMixture(
            min(_MIXTURE_COMPONENTS, len(points)), reg_covar=_CELL.max() ** 2, random_state=0
        )
        return model.fit(np.repeat(points, repeats, axis=0)).predict(points)
