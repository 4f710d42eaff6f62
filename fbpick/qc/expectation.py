"""Where the rest of a survey says that each trace's first break should be.

The times, less their moveout, are a Gaussian process over pairs of points. Its parts are what a
person compares: the same offset, the delay under each end, and nearby or reciprocal traces. The
size of each part is measured on the survey.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fbpick.core.table import PROBABILITY, SCATTER, TRIGGER, endpoints, is_kept, pick_errors
from fbpick.qc.moveout import MoveoutCurve
from tomography.utils.arrays import group_indices, unique_rows

# A fit or a prediction rests on at most this many picks, and a fit on this many shots.
_MOST_PICKS, _MOST_SHOTS, _ITERATIONS = 280, 10, 12
# The lengths over which the ground may change, as shares of the median offset.
_LENGTHS = 0.15, 0.7
# Neighbours in a shot share this much of their errors' variance, over this share of that offset.
_SHARED, _SHARED_LENGTH = 0.7, 0.4


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Each row's ends, in median offsets, its shot, and its pick's standard deviation."""

    sources: np.ndarray
    receivers: np.ndarray
    shots: np.ndarray
    errors: np.ndarray

    def covariances(self, rows: np.ndarray) -> np.ndarray:
        """The covariance of each part at a unit size, shaped ``[part, row, row]``."""
        sources, receivers = self.sources[rows], self.receivers[rows]
        offsets = np.linalg.norm(receivers - sources, axis=1).astype(np.float32)
        apart = np.array(
            [cdist(sources, sources), cdist(receivers, receivers), cdist(sources, receivers)], "f4"
        )
        # No delay or slope has built up beside the shot.
        growth, logs = np.outer(*2 * [offsets / (offsets + 0.15)]), np.log(offsets + 0.1)
        moveout, shot = _matern(np.abs(logs[:, None] - logs) / 0.3), self._same_shot(rows)
        parts = [moveout, np.outer(offsets, offsets) + growth, apart[1] == 0, shot]
        for length, within in zip(_LENGTHS, (1, moveout), strict=True):
            ours, theirs, crossed = _matern(apart / length)
            parts.append(growth * (ours + theirs + crossed + crossed.T) / 2)
            parts.append(within * (ours * theirs + crossed * crossed.T))
        return np.array([*parts, shot * theirs * growth, np.eye(len(rows))], np.float32)

    def noise(self, rows: np.ndarray) -> np.ndarray:
        """The covariance of the picks' errors."""
        near = np.exp(-cdist(*2 * [self.receivers[rows]]) / _SHARED_LENGTH) * self._same_shot(rows)
        correlation = _SHARED * near + (1 - _SHARED) * np.eye(len(rows))
        return np.outer(*2 * [self.errors[rows]]) * correlation

    def _same_shot(self, rows: np.ndarray) -> np.ndarray:
        return self.shots[rows, None] == self.shots[rows]


def expected_times(
    picks: pd.DataFrame, wanted: np.ndarray, modelled: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Predict the ``wanted`` rows' times, with standard deviations. The other rows get NaN.

    A shot's wanted picks have no say in their own prediction. A model's times on the traces may
    take the place of the moveout.
    """
    kept, times = is_kept(picks), picks["time_s"].to_numpy()
    expected, deviations = np.full((2, len(picks)), np.nan)
    if (sure := kept & ~wanted).sum() < 8:
        return expected, deviations
    pairs = _pairs(picks, sure)
    if modelled is None:
        offsets, triggers = (
            np.linalg.norm(pairs.receivers - pairs.sources, axis=1),
            np.asarray(picks.get(TRIGGER, 0.0)),
        )
        modelled = triggers + MoveoutCurve.fit(offsets[sure], (times - triggers)[sure])(offsets)
    residuals = times - modelled
    sizes = _fit_sizes(pairs, residuals, np.flatnonzero(sure))
    # A shot that is late as a whole may be mistriggered, so it says little of the others' level.
    # A receiver can be late too, by more than the few that gave the sizes are.
    groups, known = (pairs.shots, unique_rows(pairs.receivers)[1]), np.flatnonzero(kept)
    sure_residuals = pd.Series(residuals).where(sure)
    lags = [sure_residuals.groupby(g).transform("median").fillna(0).to_numpy() for g in groups]
    ends = np.hstack([pairs.sources, pairs.receivers])
    tree = KDTree(np.vstack([ends[known], np.roll(ends[known], 3, axis=1)]))
    for shot in group_indices(pairs.shots):
        if len(rows := shot[wanted[shot]]):
            given = _evidence(tree, known, ends, shot[sure[shot]], rows)
            both, n = np.append(given, rows), len(given)
            prior = np.tensordot(sizes, pairs.covariances(both), 1)
            for group, lag in zip(groups, lags, strict=True):
                prior += lag[both] ** 2 * (group[both, None] == group[both])
            gain = cho_solve(
                cho_factor(_steadied(prior[:n, :n] + pairs.noise(given))), prior[:n, n:]
            )
            expected[rows] = modelled[rows] + residuals[given] @ gain
            variance = prior.diagonal()[n:] - (gain * prior[:n, n:]).sum(axis=0)
            deviations[rows] = np.sqrt(variance.clip(0))
    return expected, deviations


def _pairs(picks: pd.DataFrame, sure: np.ndarray) -> _Pairs:
    (sources, receivers), shots = endpoints(picks), picks.groupby("shot").ngroup().to_numpy()
    if not np.isfinite([sources, receivers]).all():
        # With no positions, each shot is a line of channels far from the others.
        sources = np.outer(1e4 * shots, [0, 1, 0])
        receivers = sources + np.outer(picks.groupby("shot").cumcount() + 1, [1, 0, 0])
    unit = np.median(np.linalg.norm(receivers - sources, axis=1)) or 1.0
    errors = pick_errors(picks)[0]
    usual = np.nanmedian(picks.get(SCATTER, picks["sigma_s"])[sure].fillna(1e-3))
    doubt = 1 - np.nan_to_num(picks.get(PROBABILITY, 1.0), nan=1.0)
    return _Pairs(
        sources / unit,
        receivers / unit,
        shots,
        np.hypot(np.fmax(errors, usual / 2), 30 * usual * doubt),
    )


def _fit_sizes(pairs: _Pairs, residuals: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The variance of each part that makes some shots likeliest, by MacKay's updates."""
    shots = np.unique(pairs.shots[rows])
    rows = rows[np.isin(pairs.shots[rows], shots[:: -(-len(shots) // _MOST_SHOTS)])]
    stations = unique_rows(pairs.receivers[rows])[1]
    rows = rows[stations % -(-len(rows) // _MOST_PICKS) == 0][: 2 * _MOST_PICKS]
    parts, noise, values = pairs.covariances(rows).astype(float), pairs.noise(rows), residuals[rows]
    sizes = even = np.full(len(parts), (np.mean(values**2) + noise.diagonal().min()) / len(parts))
    for _ in range(_ITERATIONS):
        precision = np.linalg.inv(_steadied(np.tensordot(sizes, parts, 1) + noise))
        weights, freedom = precision @ values, sizes * np.tensordot(parts, precision)
        # A weak prior keeps each part alive, since the sure picks may be too few to show it.
        sizes = (sizes**2 * (parts @ weights @ weights) + 0.1 * even) / (freedom + 0.5)
    return sizes


def _evidence(
    tree: KDTree, known: np.ndarray, ends: np.ndarray, own: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The picks that say most of some rows: their shot's sure ones, and those nearest to each."""
    most = min(_MOST_PICKS, 40 + 12 * len(rows))
    own = own[np.argsort(cdist(ends[own], ends[rows]).min(axis=1), kind="stable")]
    own = (
        own[np.unique((len(own) * np.linspace(0, 1, most // 4, endpoint=False) ** 2).astype(int))]
        if len(own)
        else own
    )
    nearest = tree.query(ends[rows], np.arange(1, min(most, tree.n) + 1))[1]
    others = pd.unique(np.append(own, known[nearest.T.ravel() % len(known)]))
    return others[~np.isin(others, rows)][:most]


def _matern(distance: np.ndarray) -> np.ndarray:
    return (1 + distance) * np.exp(-distance)


def _steadied(covariance: np.ndarray) -> np.ndarray:
    """The parts are rounded to single precision, which must not make their sum indefinite."""
    return covariance + np.diag(1e-4 * covariance.diagonal())
