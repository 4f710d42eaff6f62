"""Finding on every trace the part of the wavelet that a few examples mark.

Counting lobes from the onset fails where a weak lobe comes and goes ahead of a strong one. The
shape of the waveform around the examples does not depend on that count.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from fbpick.core.gather import Gather
from fbpick.picking.panel import cut_panel

_PER_PERIOD, _BEFORE, _AFTER = 32, 24, 16
# Lags are searched this many samples either side of the examples' usual one.
_REACH = 32
_NEIGHBOURS = 1.5
# A line is taken to have the opposite polarity only if that correlates better by this much.
_FLIP_MARGIN = 0.05


def waveforms(line: Gather, times: np.ndarray, period: float, reach: int = 0) -> np.ndarray:
    """Unit-length windows ``[trace, shift, sample]`` around ``times``, at each shift in reach."""
    dt = period / _PER_PERIOD
    starts = times - (_BEFORE + reach) * dt
    traces = cut_panel(line, starts, dt, _BEFORE + _AFTER + 2 * reach).traces.astype(float)
    windows = sliding_window_view(gaussian_filter1d(traces, 1, axis=1), _BEFORE + _AFTER, axis=1)
    return windows / (np.linalg.norm(windows, axis=2, keepdims=True) + 1e-20)


def central_lobes(line: Gather, near: np.ndarray, period: float) -> np.ndarray:
    """The top of the largest lobe close to ``near``, which is a zero-phase wavelet's centre."""
    periods = np.arange(-_REACH, _REACH + 1) / _PER_PERIOD
    size = np.abs(cut_panel(line, near - period, period / _PER_PERIOD, len(periods)).traces)
    size = gaussian_filter1d(size / (size.max(axis=1, keepdims=True) + 1e-20), 1, axis=1)
    # Neighbours help to choose the lobe, and the trace alone places its top.
    voted = gaussian_filter1d(size, _NEIGHBOURS, axis=0) * np.exp(-0.5 * (periods / 0.6) ** 2)
    on_lobe = np.abs(periods - periods[voted.argmax(axis=1), None]) < 0.2
    return near + period * periods[(size * on_lobe).argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class Wavelet:
    """The waveform that the examples have in common, and its period."""

    samples: np.ndarray
    period: float

    @classmethod
    def common_to(cls, windows: np.ndarray, period: float) -> Wavelet:
        """The first principal component of the examples' windows, in the polarity of most."""
        samples = np.linalg.svd(windows, full_matrices=False)[2][0]
        return cls(samples if (windows @ samples).sum() >= 0 else -samples, period)

    def find(self, line: Gather, near: np.ndarray) -> np.ndarray:
        """The time of the wavelet on each trace of a line, within a period of ``near``.

        Neighbours vote on the distance from ``near``, so a trace keeps any delay of its own.
        """
        periods = np.arange(-_REACH, _REACH + 1) / _PER_PERIOD
        likeness = waveforms(line, near, self.period, _REACH) @ self.samples
        likeness = gaussian_filter1d(likeness, _NEIGHBOURS, axis=0)
        same, opposite = (sign * likeness - 0.5 * periods**2 for sign in (1, -1))
        flipped = opposite.max(axis=1).mean() > same.max(axis=1).mean() + _FLIP_MARGIN
        return near + self.period * periods[(opposite if flipped else same).argmax(axis=1)]
