"""Clearing cross-talk from a window around the first arrivals of blended land shots (Law 5.4).

Notes
-----
Traces are flattened on the survey's mean first-arrival curve. Law's statics move each station to a
smooth surface. Weathering delays the arrivals as much again, so they are refined by correlation.

Law brings a burst down to the median of its receiver gather. But a whole run of shots may be under
cross-talk at one receiver, so here a burst gives way to the mean of the quiet traces that have
about its midpoint and offset. Those include its reciprocal, whose shot may have fired alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # It loads scipy.stats, which is slow, only when that is used.
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.spatial import KDTree

from fbpick.processing.coherence import CoherenceFilter, local_power
from fbpick.processing.pilots import best_lags
from fbpick.processing.shifting import shift_traces
from tomography.utils.arrays import group_indices, unique_rows

# The window runs from this many periods before the mean first arrival to this many after it.
BEFORE, AFTER = 4.0, 3.0
# Cross-talk is brought down to this share of the first arrival's amplitude. With much less, the
# faint errors of the mean would stand out ahead of the arrival, and be picked.
NOISE_LEFT = 0.04
_OFFSET_BINS, _QUIET_QUANTILE = 60, 0.15
_STATIC_PASSES = 5
# Neighbours reach this many wavelengths along the line, and in offset.
_REACH = (1.0, 0.4)
# A trace is expected to differ from its neighbours by this share of their power, and by at least
# the second share of the first arrival's.
_MISMATCH, _MIN_MISMATCH = 0.02, 1e-4
# A burst has this many times the power by which its neighbours differ from their mean.
_BURST_RATIO = 9.0
# The arrival has begun where the mean has this share of its power.
_ARRIVED = 0.3


def first_arrival_curve(
    traces: np.ndarray, offsets: np.ndarray, times: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Offsets from 0 to beyond the longest, and when the quietest traces there start to move."""
    samples = period / (times[1] - times[0])
    order, gap = np.argsort(offsets), max(round(samples / 2), 1)
    order = order[np.ptp(traces, axis=1)[order] > 0]
    bins = np.array_split(order, int(np.clip(len(order) // 20, 2, _OFFSET_BINS)))
    x, onsets = np.array([offsets[rows].mean() for rows in bins]), []
    for rows in bins:
        power = np.quantile(local_power(traces[rows], samples / 4), _QUIET_QUANTILE, axis=0)
        ahead = np.cumsum(power) / np.arange(1, len(power) + 1)
        ratio = power / (np.pad(ahead, (gap, 0), "edge")[:-gap] + 1e-7 * power.max() + 1e-38)
        ratio[times < 0] = 0
        onsets.append(times[np.argmax(ratio >= min(np.sqrt(ratio.max()), 10, ratio.max()))])
    # Outliers are sought about the trend, since a running median would bend the curve's ends.
    trend = scipy.stats.siegelslopes(onsets, x).slope * x
    curve = np.maximum.accumulate(trend + median_filter(onsets - trend, 5, mode="mirror"))
    curve = gaussian_filter1d(np.pad(curve, 4, "reflect", reflect_type="odd"), 1.0)[4:-4]
    far = -min(6, len(x))
    slope = (curve[-1] - curve[far]) / (x[-1] - x[far] + 1e-9)
    return np.array([0, *x, 3 * x[-1]]), np.array([0, *curve, curve[-1] + 2 * x[-1] * slope])


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Weighted means over traces of about the same midpoint and offset."""

    to_cells: sparse.csr_array
    smoothing: sparse.csr_array

    @classmethod
    def of(cls, midpoints: np.ndarray, offsets: np.ndarray, wavelength: float) -> Neighbours:
        """For horizontal positions of the ``midpoints``."""
        scaled = np.column_stack([midpoints / _REACH[0], offsets / _REACH[1]]) / wavelength
        cells, index = unique_rows(np.round(2 * scaled) / 2)
        tree = KDTree(cells)
        pairs = tree.sparse_distance_matrix(tree, 2.3, output_type="ndarray")
        smoothing = sparse.csr_array((np.exp(-(pairs["v"] ** 2) / 2), (pairs["i"], pairs["j"])))
        to_cells = sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
        return cls(to_cells.astype("f4"), smoothing.astype("f4"))

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The mean around each trace, sample by sample."""
        total, weight = (self.smoothing @ (self.to_cells @ v) for v in (values * weights, weights))
        return self.to_cells.T @ (total / (weight + 1e-30))


class FirstArrivalWindows:
    """Windows ``[trace, sample]``, whose arrivals are expected ``lags`` samples late.

    Attributes
    ----------
    size : numpy.ndarray
        The RMS amplitude of the first arrival around each trace, as a column.
    noise : numpy.ndarray
        Each trace's power ahead of its arrival, as a share of that arrival's.
    """

    def __init__(
        self, windows: np.ndarray, lags: np.ndarray, neighbours: Neighbours, period: float
    ) -> None:
        self.lags, self.neighbours, self.period = lags, neighbours, period
        self.phase = phase = np.arange(windows.shape[1]) / period - BEFORE
        self.ahead, arrival = (phase > -3.5) & (phase < -1.5), (phase > -0.2) & (phase < 1.3)
        self.live = (np.ptp(windows, axis=1, keepdims=True) > 0).astype("f4")
        noise, loudness = (
            np.mean(np.square(windows[:, part], dtype=float), axis=1, keepdims=True)
            for part in (self.ahead, arrival)
        )
        # The arrivals' size is taken from the traces that are quiet ahead of them.
        quiet = (loudness > 0) / (noise / (loudness + 1e-300) + 0.01) ** 2
        self.size = np.exp(0.5 * neighbours.mean(np.log(loudness + 1e-300), quiet))
        self.windows = (windows / self.size).astype("f4")
        self.noise = (noise / self.size**2).astype("f4")
        self.flat = shift_traces(self.windows, -lags)
        excess = np.maximum(local_power(self.flat, period) - 4, 0)
        self.weights = self.live / (_MISMATCH + self.noise + excess)

    def align(self, stations: list[np.ndarray], offset_bins: np.ndarray) -> None:
        """Refine the lags by one for each source, each receiver and, smoothly, each offset."""
        taper = np.clip(np.minimum(self.phase + 1, 1.8 - self.phase) * 2, 0, 1).astype("f4")
        for _ in range(_STATIC_PASSES):
            for index in (*stations, offset_bins):
                mean = self.neighbours.mean(self.flat, self.weights)
                found = self._lags_of_groups(self.flat * self.weights * taper, mean * taper, index)
                if index is offset_bins:
                    found = gaussian_filter1d(found, 2.0, mode="nearest")
                self.lags = self.lags + found[index]
                self.flat = shift_traces(self.windows, -self.lags)
            power = local_power(self.flat - mean, self.period)
            self.weights = self.live / (_MISMATCH + np.maximum(self.noise, power))

    def cleared(
        self, gathers: list[np.ndarray], x: np.ndarray, waves: CoherenceFilter
    ) -> np.ndarray:
        """The windows without their cross-talk. ``gathers`` are of receivers, in order of ``x``."""
        flat, weights, noise = self.flat, self.weights, self.noise
        for _ in range(2):
            model = self.neighbours.mean(flat, weights)
            power = local_power(flat - model, self.period)
            mismatch = _MIN_MISMATCH + _MISMATCH * local_power(model, self.period)
            weights = self.live / (mismatch + np.maximum(noise, power))
        # A Wiener filter takes out the cross-talk that the mean still has ahead of the arrival.
        left = np.mean(model[:, self.ahead] ** 2, axis=1, keepdims=True)
        model *= np.clip(1 - 2 * left / (local_power(model, self.period) + 1e-12), 0.1, 1)
        usual = self.neighbours.mean(power, weights) + noise
        kept = np.minimum(NOISE_LEFT / np.sqrt(noise + 1e-12), 1)
        bursts = np.minimum(np.sqrt(_BURST_RATIO * usual / (power + 1e-12)), 1)
        # The Radon transform gives back what is coherent in a receiver gather and not in the mean,
        # such as that geophone's coupling. It would put false energy ahead of the arrival.
        calm = (flat - model) * bursts / np.maximum(noise, 1)
        arrived = np.minimum(local_power(model, self.period / 2) / _ARRIVED, 1)
        for rows in gathers:
            model[rows] += arrived[rows] * waves.coherent(calm[rows], x[rows], (0.6, 0.45))
        change = model + (flat - model) * kept * bursts - flat * kept
        return self.live * self.size * (self.windows * kept + shift_traces(change, self.lags))

    def _lags_of_groups(
        self, traces: np.ndarray, pilots: np.ndarray, index: np.ndarray
    ) -> np.ndarray:
        """Each group's lag in samples, from the sum of its traces' correlations."""
        most, lags = max(int(0.4 * self.period), 1), []
        for rows in group_indices(index):
            padded = (np.pad(v[rows], [(0, 0), (0, most + 2)]) for v in (traces, pilots))
            joined, pilot = (v.reshape(1, -1) for v in padded)
            lag, height = best_lags(joined, pilot, most)
            lags.append(lag[0] * (height[0] > 0))
        return np.array(lags)
