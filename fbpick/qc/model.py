"""One model of a survey's times, which every check of the picks rests on.

A time is the usual curve at its offset, plus the sum of some *parts*: a correction to that curve,
the delay of the ground under each end, a term for the midpoint at each octave of offset, and terms
for the shot and for the receiver. Both ends see the same ground, which is how reciprocity ties
them. What is left is noise that neighbours in a shot share, and that has long tails. The size of
each part, and of the noise, is measured on the survey.

Any other value that grows steadily with offset, such as the loss of amplitude, can be fitted too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from fbpick.core.table import is_kept, pick_errors, traveltimes
from fbpick.qc.traces import Curve, Traces

# The correlation of the noise between neighbouring traces.
CORRELATION = 0.7
# The usual size of each part as a share of the time. The first two have long tails.
SHOT, RECEIVER, CURVE = range(3)
_SIZES = np.array([0.02, 0.02, 0.1, 0.04, 0.04, 0.06, 0.06, 0.06, 0.03])
# The ground differs from any smooth model by this share of the curve's rise over one station.
_SLACK = 0.15
# Any pick may be wrong. That limits how much one of them can count as evidence.
_MISPICKED = 0.004
_MEASURING_STEPS, _FIRST_WIDTHS, _PROBES, _MOST_DENSE = 6, (3.0, 1.7, 1.0, 1.0), 16, 2500


def cost_of(deviations: np.ndarray) -> np.ndarray:
    """The negative log likelihood: Student's with four degrees of freedom, or else a mis-pick."""
    spread = 1 + deviations**2 / 4
    return -np.log(1 / (spread**2 * np.sqrt(spread)) + _MISPICKED)


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of each part, and of what is new in the noise of each row."""

    parts: np.ndarray
    noise: np.ndarray


class TimeModel:
    """The posterior of the parts, given ``values`` that are NaN where there is no pick.

    ``errors`` need only be in proportion to the picks' own. With ``scales`` from another fit, none
    are measured, so the two fits' `cost` can be compared. A ``base`` takes the place of the curve.

    Attributes
    ----------
    predicted, residuals : numpy.ndarray
        For every row.
    deviations : numpy.ndarray
        What is new in each row's residual, in units of its noise.
    slack : numpy.ndarray
        How far sound ground may depart from the model, where the curve is steep.
    terms, part : numpy.ndarray
        Each coefficient as a share of the usual value, and the part that it belongs to.
    cost : float
        The negative log of the probability of the values, over all that the parts could be.
    """

    def __init__(
        self,
        traces: Traces,
        values: np.ndarray,
        errors: np.ndarray | None = None,
        scales: Scales | None = None,
        base: np.ndarray | None = None,
    ) -> None:
        self.traces, self.known = traces, np.isfinite(values)
        self.curve, known = Curve.fit(traces.offsets, values), self.known
        usual = self.curve(traces.offsets)
        self.typical = max(float(np.median(np.abs(usual[known]))), 1e-30)
        self.design, self.part = _design(traces, np.abs(usual), self.typical)
        base = usual if base is None else base
        # Each row less what it shares with the one before has independent noise.
        before, apart = traces.neighbours(known)
        rows, before, shared = np.flatnonzero(known), before[known], CORRELATION ** apart[known]
        self._rows = self.design[rows] - sparse.diags_array(shared) @ self.design[before]
        self._values = (values - base)[rows] - shared * np.nan_to_num(values - base)[before]
        self._widening = np.sqrt((1 - shared**2) / (1 - CORRELATION**2))
        self.slack = _SLACK * self.curve.steps(traces.offsets, traces.spacing)
        self._slack = np.maximum(self.slack[rows], self.slack[before] * (shared > 0))
        own = np.ones(len(values))
        if errors is not None and (errors[known] > 0).any():
            own = np.nan_to_num(errors / np.median(errors[known & (errors > 0)]), nan=1).clip(0.7)
            own[rows] = np.sqrt((own[rows] ** 2 + (shared * own[before]) ** 2) / (1 + shared**2))

        self.terms = np.zeros(len(self.part))
        # Terms with long tails start at their medians, since small steps would not get them there.
        left = pd.Series(values - base)
        for part, groups, fewest in ((SHOT, traces.shot, 1), (RECEIVER, traces.stations[1], 5)):
            late = left.groupby(groups).median().where(left.groupby(groups).count() >= fewest, 0.0)
            self.terms[self.part == part], left = (
                late / self.typical,
                left - late.to_numpy()[groups],
            )
        self.scales = scales or Scales(_SIZES, self._noise(own, 0.0))
        for width in _FIRST_WIDTHS if scales else [1.0] * _MEASURING_STEPS:
            self._step(width)
            if scales is None:
                self._measure(own)
        self.predicted = base + self.design @ self.terms
        self.residuals, self.deviations = values - self.predicted, np.full(len(values), np.nan)
        self.deviations[rows] = self._misfits / self._sigma
        sizes = self.scales.parts[self.part]
        squares = (self.terms / sizes) ** 2
        prior = np.where(self.part <= RECEIVER, 2 * np.log1p(squares / 3), squares / 2)
        likelihood = cost_of(self.deviations[rows]) + np.log(self._sigma)
        self.cost = float(likelihood.sum() + (prior + np.log(sizes)).sum() + self._log_volume)

    @classmethod
    def of(cls, picks: pd.DataFrame) -> TimeModel:
        """Fit the kept picks of a table, less their triggers' corrections."""
        times = np.where(is_kept(picks), traveltimes(picks), np.nan)
        return cls(Traces.of(picks), times, pick_errors(picks)[0])

    @property
    def _misfits(self) -> np.ndarray:
        return self._values - self._rows @ self.terms

    @property
    def _sigma(self) -> np.ndarray:
        return np.hypot(self.scales.noise[self.known] * self._widening, self._slack)

    def _step(self, width: float) -> None:
        """One round of reweighted least squares, in which the tails begin ``width`` times later."""
        sigma, sizes = self._sigma, self.scales.parts[self.part]
        deviations = self._misfits / sigma / width
        is_sound = 1 - _MISPICKED * np.exp(cost_of(deviations))
        self._weights = 5 * is_sound.clip(0.02) / (4 + deviations**2) / sigma**2
        tails = 4 / (3 * sizes**2 + (self.terms / width) ** 2)
        self._prior = np.where(self.part <= RECEIVER, tails, sizes**-2)
        weighted = self._rows.T.multiply(self._weights).tocsr()
        self._solve, self._log_volume = _factorised(weighted @ self._rows, self._prior)
        self.terms = self._solve(weighted @ self._values)

    def _measure(self, own: np.ndarray) -> None:
        """MacKay's updates. The freedom of each part is found from random probes."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.part), _PROBES))
        probes *= np.sqrt(self._prior)[:, None]
        freedom = np.bincount(self.part, 1 - (probes * self._solve(probes)).mean(axis=1)).clip(0)
        sizes = self.scales.parts
        squares = np.bincount(self.part, self.terms**2 * self._prior) * sizes**2
        # The usual size counts as two measurements, since few shots say little of it.
        sizes = np.sqrt((squares + 2 * _SIZES**2) / (freedom + 2))
        self.scales = Scales(sizes, self._noise(own, min(freedom.sum() / self.known.sum(), 0.7)))

    def _noise(self, own: np.ndarray, freedom: float) -> np.ndarray:
        """The size of each row's noise, from the median misfit in a few bands of offset."""
        offsets, misfits = self.traces.offsets[self.known], self._misfits / self._widening
        sizes = np.abs(misfits) / own[self.known] / np.sqrt(1 - freedom)
        bands = np.array_split(np.argsort(offsets), np.clip(len(offsets) // 50, 1, 5))
        x, medians = (np.array([np.median(v[band]) for band in bands]) for v in (offsets, sizes))
        medians = np.sqrt(medians * np.maximum(medians, np.median(sizes)))
        return own * np.interp(self.traces.offsets, x, 1.4 * medians).clip(0.003 * self.typical)

    @cached_property
    def scatter(self) -> np.ndarray:
        """The standard deviation of each row's residual, where its pick is sound."""
        return np.hypot(self.scales.noise / np.sqrt(1 - CORRELATION**2), self.slack)

    def errors(self, rows: np.ndarray) -> np.ndarray:
        """The standard deviation of some rows' ``predicted`` values."""
        rng = np.random.default_rng(0)
        weights = self._weights, self._prior
        data, prior = (w[:, None] ** 0.5 * rng.normal(size=(len(w), 2 * _PROBES)) for w in weights)
        return np.sqrt(
            np.mean((self.design[rows] @ self._solve(self._rows.T @ data + prior)) ** 2, 1)
        )

    def free_terms(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What some terms would be with no prior of their own, and their errors, in seconds."""
        picked = np.arange(len(self.part))[:, None] == columns
        precision = 1 / self._solve(picked.astype(float))[columns, np.arange(len(columns))]
        own = np.maximum(precision - self._prior[columns], 1e-6 * precision)
        return self.typical * self.terms[columns] * precision / own, self.typical / np.sqrt(own)


def _factorised(
    normal: sparse.csr_array, prior: np.ndarray
) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """What solves the normal equations, and half the log of their determinant."""
    if len(prior) > _MOST_DENSE:
        matrix = (normal + sparse.diags_array(prior)).tocsc()
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return factors.solve, float(np.log(np.abs(factors.U.diagonal())).sum() / 2)
    matrix = normal.toarray()
    matrix[np.diag_indices(len(prior))] += prior
    factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    solve = partial(linalg.cho_solve, factor, check_finite=False)
    return solve, float(np.log(factor[0].diagonal()).sum())


def _design(
    traces: Traces, usual: np.ndarray, typical: float
) -> tuple[sparse.csr_array, np.ndarray]:
    """The change of each row's value with each coefficient, and the part of each coefficient."""
    ends, step = np.array([traces.sources, traces.receivers]), traces.spacing
    variances, axes = np.linalg.eigh(np.cov(ends.reshape(-1, 3).T))
    ends = (ends - ends.mean(axis=(0, 1))) @ axes[:, 1 + (variances[1] < 0.02 * variances[2]) :]
    finest, octave = 1.5 * step * ends.shape[2], np.log2(1 + traces.offsets / step)
    # A wave that stays near its source has hardly any delay yet.
    delay, level = np.minimum(usual, typical), 0 * usual + typical
    cells = np.geomspace(finest, max(2 * np.median(traces.offsets), 8 * finest), 4)
    middle = ends.mean(axis=0) / np.maximum(finest, step * 2 ** np.floor(octave))[:, None]
    parts = [
        (traces.shot[None], level[None]),
        (traces.stations[1][None], level[None]),
        _tents([2 * octave[:, None]], usual + 0.3 * typical),
        _tents([middle], usual, np.floor(octave)),
        *(_tents(list(ends / cell), delay) for cell in cells),
        (traces.shot[None], delay[None]),
    ]
    numbered = [np.unique(nodes.ravel(), return_inverse=True) for nodes, _ in parts]
    counts = [len(nodes) for nodes, _ in numbered]
    firsts, weights = np.cumsum([0, *counts]), np.vstack([weights for _, weights in parts])
    columns = np.hstack(
        [index + first for (_, index), first in zip(numbered, firsts, strict=False)]
    )
    rows = np.tile(np.arange(len(usual)), len(weights))
    return sparse.csr_array((weights.ravel(), (rows, columns))), np.repeat(
        range(len(parts)), counts
    )


def _tents(
    points: list[np.ndarray], size: np.ndarray, layer: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Linear interpolation on a unit lattice, summed over sets of points ``[row, axis]``.

    Returns a key for each node and its weight, both ``[node, row]``. Each layer has its own nodes.
    """
    ndim = points[0].shape[1]
    corners = np.indices((2,) * ndim).reshape(ndim, -1).T[:, None, None]
    nodes = np.floor(points) + corners
    weights = size * (1 - np.abs(nodes - points)).prod(axis=-1)
    keys = nodes @ 1e6 ** np.arange(ndim) + 1e13 * layer
    return keys.reshape(-1, len(size)), weights.reshape(-1, len(size))
