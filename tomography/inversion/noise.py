"""Errors that picks share: with their neighbours, with their shot, and with the whole survey."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from tomography.geometry.data import TraveltimeData
from tomography.utils.arrays import robust_std
from tomography.utils.compiling import compiled

# Huber's loss turns linear at this many standard deviations of a whitened residual.
HUBER_DELTA = 2.0
# The mean and the deviation of the belief in each of a `NoiseModel`'s terms but the first.
_EXPECTED = np.array([0.5, -0.5, 0.7, -0.7])
_SPREAD = np.array([0.8, 1.2, 0.7, 1.0])
# No pick is good to less than this fraction of the median time, and neither is a model.
_FLOOR = 0.003
# Nor is it good to less than this share of its stated error, unless that is far too large.
_STATED_SHARE = 0.5
# The lag that all picks may share is at least this share of their error. It varies from one octave
# of offset to the next by the share of itself that follows.
_MIN_LAG, _LAG_VARIATION = 0.3, 0.4
# A trigger is seldom further off than this, in seconds.
_LONGEST_DELAY = 0.004


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The covariance of the errors of picks that are in order of shot, and then of position.

    Attributes
    ----------
    layout : numpy.ndarray
        Rows of each pick's error over the median one, its offset over the longest less a half, and
        its distance from the pick before in receiver spacings, which is infinite at a new shot.
    floor : float
        The least error, in seconds.
    terms : numpy.ndarray
        The logarithms of: the typical error, its growth over the offsets, the odds that
        neighbours share it, the distance over which they do, and a shot's trigger error over the
        typical error.
    biases : numpy.ndarray
        Errors ``[pick, bias]`` that all the shots may share, each one standard deviation in size.
    """

    layout: np.ndarray
    floor: float
    terms: np.ndarray
    biases: np.ndarray

    @classmethod
    def of(cls, data: TraveltimeData, residuals: np.ndarray) -> NoiseModel:
        """A first guess from a model's residuals. The data must be in `pick_order`."""
        acquisition = data.acquisition
        gaps = np.linalg.norm(np.diff(acquisition.receivers, axis=0), axis=1) / acquisition.step
        gaps = np.append(np.inf, np.where(np.diff(acquisition.shots[1]) == 0, gaps, np.inf))
        far = acquisition.offsets / acquisition.offsets.max() - 0.5
        layout = np.array([data.sigma / np.median(data.sigma), far, gaps])
        floor = _FLOOR * float(np.median(np.abs(data.observed)))
        level = max(robust_std(residuals / layout[0]), floor)
        if data.errors_given:
            # Picks can agree closely and still be wrong together, so stated errors count too.
            floor = max(floor, min(_STATED_SHARE * float(np.median(data.sigma)), 3 * level))
        # Picks lag the onset by an amount that changes with the wavelet, and so with the offset.
        octaves = np.log2(np.maximum(acquisition.offsets, acquisition.step / 2) / acquisition.step)
        bumps = np.maximum(1 - np.abs(octaves[:, None] - np.arange(-1, octaves.max() + 1)), 0)
        lag = max(data.shared_sigma, _MIN_LAG * level)
        delay = np.full(len(gaps), np.hypot(lag, _likely_delay(data)))
        biases = np.column_stack([delay, lag * _LAG_VARIATION * bumps])
        return cls(layout, floor, np.append(np.log(level), _EXPECTED), biases.astype(np.float32))

    @cached_property
    def _gains(self) -> np.ndarray:
        return _kalman_gains(self.layout, self.floor, self.terms)

    @cached_property
    def _bias_modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The filtered biases, turned so that they are orthogonal; their squares; and the turn."""
        filtered = _innovations(self._gains, self.biases)
        squares, turn = np.linalg.eigh((filtered.T @ filtered).astype(float))
        return filtered @ turn.astype(np.float32), squares.clip(0), turn

    def bias_in(self, residuals: np.ndarray) -> np.ndarray:
        """The part of some residuals that is likeliest to be shared by all the shots."""
        modes, squares, turn = self._bias_modes
        filtered = _innovations(self._gains, residuals[:, None].astype(np.float32))[:, 0]
        return self.biases @ turn @ (filtered @ modes / (1 + squares))

    @property
    def typical_errors(self) -> tuple[float, float]:
        """The standard deviations of a pick and of a shot's trigger, in seconds."""
        level, trigger = np.exp(self.terms[0] + np.array([0, self.terms[4]]))
        return float(np.hypot(level, self.floor)), float(trigger)

    @property
    def cost(self) -> float:
        """The log determinant of the covariance, and the terms' own departure from belief."""
        departure = (self.terms[1:] - _EXPECTED) / _SPREAD
        volume = np.log1p(self._bias_modes[1]).sum() - 2 * np.log(self._gains[:, -1]).sum()
        return float(volume + departure @ departure)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Rows ``[pick, ...]`` transformed to have independent errors of variance 1."""
        rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
        rows, (modes, squares, _) = _innovations(self._gains, rows), self._bias_modes
        # This is the inverse square root of the identity plus the modes' outer products.
        shrink = 1 / (1 + squares + np.sqrt(1 + squares))
        rows -= modes @ (shrink[:, None].astype(np.float32) * (modes.T @ rows))
        return rows.reshape(values.shape)

    def fitted(self, residuals: np.ndarray) -> NoiseModel:
        """The likeliest noise, given the residuals ``[pick, model]`` of some posterior samples.

        The best model's own residuals would not do, since it has absorbed what picks share most.
        """
        rows = np.ascontiguousarray(residuals, np.float32)

        def cost(terms: np.ndarray) -> float:
            noise = replace(self, terms=terms)
            return (noise.cost + _mean_huber(noise.whiten(rows))) / len(rows)

        levels = np.log(self.floor) - 1, max(self.terms[0], np.log(self.floor)) + 3
        bounds = [levels, (-1, 3), (-4, 2.5), (-1, 2.2), (-4, 2)]
        options = {"maxiter": 4, "eps": 1e-3}
        found = minimize(cost, self.terms, method="L-BFGS-B", bounds=bounds, options=options)
        return replace(self, terms=found.x)


def _likely_delay(data: TraveltimeData) -> float:
    """The size of a delay that all the shots may share, by the nearest picks as a clock.

    No ground makes their line meet the shot before time zero. A thin, slow layer makes it late.
    """
    offsets = data.acquisition.offsets
    near = offsets <= offsets.min() + 2.6 * data.acquisition.step
    if np.ptp(offsets[near]) < 0.5 * data.acquisition.step:
        return 0.0
    intercept = np.polynomial.polynomial.polyfit(offsets[near], data.observed[near], 1)[0]
    return float(min(max(-1.5 * intercept, 0.5 * intercept), _LONGEST_DELAY))


def pick_order(data: TraveltimeData) -> np.ndarray:
    """The order by shot, and then along the receivers."""
    return np.lexsort((data.observed, *data.acquisition.receivers.T, data.acquisition.shots[1]))


@compiled
def _kalman_gains(layout: np.ndarray, floor: float, terms: np.ndarray) -> np.ndarray:
    """A filter along each shot, whose states are the neighbours' error and the trigger's.

    For each pick: how much of the first carries over, its size, the gain of each state, and one
    over the standard deviation of what the earlier picks do not predict.
    """
    level, share = np.exp(terms[0]), 1 / (1 + np.exp(-terms[2]))
    gains, decay = np.empty((layout.shape[1], 5)), np.exp(-terms[3])
    first = cross = second = 0.0
    for pick in range(len(gains)):
        carried = np.exp(-decay * layout[2, pick])
        first, cross = 1 + carried**2 * (first - 1), carried * cross
        if layout[2, pick] == np.inf:
            carried, second = -1.0, (level * np.exp(terms[4])) ** 2
        sigma = level * layout[0, pick] * np.exp(terms[1] * layout[1, pick])
        size = sigma * np.sqrt(share)
        with_first, with_second = size * first + cross, size * cross + second
        variance = size * with_first + with_second + (1 - share) * sigma**2 + floor**2
        gains[pick, 0], gains[pick, 1], gains[pick, 4] = carried, size, 1 / np.sqrt(variance)
        gains[pick, 2], gains[pick, 3] = with_first / variance, with_second / variance
        first -= with_first**2 / variance
        cross -= with_first * with_second / variance
        second -= with_second**2 / variance
    return gains


@compiled
def _innovations(gains: np.ndarray, rows: np.ndarray) -> np.ndarray:
    out, states = np.empty_like(rows), np.zeros((2, rows.shape[1]), np.float32)
    first, second = states[0], states[1]
    for pick in range(len(rows)):
        carried, size = np.float32(gains[pick, 0]), np.float32(gains[pick, 1])
        to_first, to_second = np.float32(gains[pick, 2]), np.float32(gains[pick, 3])
        scale, row, new = np.float32(gains[pick, 4]), rows[pick], out[pick]
        if carried < 0:
            states[:] = 0
        for p in range(len(row)):
            surprise = row[p] - size * carried * first[p] - second[p]
            first[p] = carried * first[p] + to_first * surprise
            second[p] += to_second * surprise
            new[p] = scale * surprise
    return out


@compiled
def _mean_huber(rows: np.ndarray) -> float:
    """Huber's loss summed down each column, and averaged over the columns."""
    total = 0.0
    for value in rows.ravel():
        inside = min(abs(value), HUBER_DELTA)
        total += inside * (2 * abs(value) - inside)
    return total / rows.shape[1]
