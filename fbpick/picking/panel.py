"""The panel: a window of a receiver line, resampled and moveout-corrected for the network."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from fbpick.core.gather import Gather
from tomography.utils.compiling import compiled


@dataclass(frozen=True, eq=False)
class Panel:
    """Traces on a common sample interval, each with its own start time.

    Attributes
    ----------
    traces : numpy.ndarray
        ``[trace, sample]``, zero outside the record.
    recorded : numpy.ndarray
        Which samples lie inside the record.
    start : numpy.ndarray
        Time of each trace's first sample after the shot.
    dt : float
        Sample interval.
    offsets : numpy.ndarray, optional
        Source-receiver distances in metres, or None.
    """

    traces: np.ndarray
    recorded: np.ndarray
    start: np.ndarray
    dt: float
    offsets: np.ndarray | None

    @property
    def times(self) -> np.ndarray:
        """Time of every sample after the shot."""
        return self.start[:, None] + self.dt * np.arange(self.traces.shape[1])

    def filled(self) -> np.ndarray:
        """The traces, with each one's first recorded value outside the record instead of zero."""
        first = self.traces[np.arange(len(self.traces)), self.recorded.argmax(axis=1)]
        return np.where(self.recorded, self.traces, first[:, None])


def cut_panel(gather: Gather, start: np.ndarray, dt: float, n_samples: int) -> Panel:
    """Resample each trace from its own ``start``, filtering against aliasing."""
    first = (start - gather.first_sample) / gather.dt
    step = dt / gather.dt
    position = first[:, None] + step * np.arange(n_samples)
    recorded = (position >= -0.5) & (position <= gather.traces.shape[1] - 0.5)
    traces = _resample(np.ascontiguousarray(gather.traces, np.float32), first, step, n_samples)
    return Panel(traces * recorded, recorded, start, dt, gather.offsets)


def moveout(times: np.ndarray, period: float) -> np.ndarray:
    """A smooth trend through rough first-break times, to flatten the arrivals with.

    This is Law's linear moveout (7.2.4) with a velocity that varies along the line. It is too
    stiff to follow a mis-pick, except where the arrivals would otherwise leave the window.
    """
    trend = gaussian_filter1d(median_filter(times, 5, mode="nearest"), 4.0, mode="nearest")
    departure = median_filter(times, 3, mode="nearest") - trend
    excess = departure - np.clip(departure, -period, period)
    return trend + gaussian_filter1d(excess, 0.8, mode="nearest")


@compiled(fastmath=True)
def _resample(traces: np.ndarray, first: np.ndarray, step: float, n_out: int) -> np.ndarray:
    """Cubic convolution, with the kernel stretched to the coarser of the two intervals."""
    n_traces, n_in = traces.shape
    out = np.zeros((n_traces, n_out), np.float32)
    width = max(step, 1.0)
    shrink = np.float32(1 / width)
    for i in range(n_traces):
        for j in range(n_out):
            centre = first[i] + step * j
            low = max(int(np.ceil(centre - 2 * width)), 0)
            high = min(int(np.floor(centre + 2 * width)) + 1, n_in)
            total = weights = np.float32(0)
            for k in range(low, high):
                u = abs(np.float32(k - centre)) * shrink
                near = (np.float32(1.5) * u - np.float32(2.5)) * u * u + np.float32(1)
                far = np.float32(-0.5) * (u - np.float32(1)) * (u - np.float32(2)) ** 2
                weight = near if u < 1 else far
                total += weight * traces[i, k]
                weights += weight
            if weights > 0.1:
                out[i, j] = total / weights
    return out
