"""Coherence filtering and noise burst suppression in receiver gathers (Law 5.3 and 7.1)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from fbpick.processing.radon import Radon

_WINDOW_TRACES = 12
_MAX_SLOPES = 81
_NEIGHBOURS = 3
# A burst is louder than this many times the median of its neighbours.
_BURST_RATIO = 2.0
# Power beyond this many times a trace's noise is signal. This share of the noise is kept, since it
# masks the filter's artefacts.
_SIGNAL_RATIO, _NOISE_KEPT = 4.0, 0.3


def local_power(traces: np.ndarray, samples: float) -> np.ndarray:
    """The mean square in a triangular window that is about ``samples`` wide at half height."""
    size = 2 * int(samples / 2) + 1
    return np.maximum(uniform_filter1d(uniform_filter1d(np.square(traces), size), size), 0)


def median_of_neighbours(values: np.ndarray) -> np.ndarray:
    """At each time, the median over a trace and its neighbours on either side."""
    padded = np.pad(values, [(_NEIGHBOURS, _NEIGHBOURS), (0, 0)], mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0)
    return np.sort(windows, axis=-1)[..., _NEIGHBOURS]


def suppress_bursts(traces: np.ndarray, samples: float) -> np.ndarray:
    """Bursts brought down to the time-varying median of their neighbours' amplitudes."""
    level = np.sqrt(local_power(traces, samples))
    median_level = median_of_neighbours(level)
    excess = np.clip(level / (_BURST_RATIO * median_level + 1e-30) - 1, 0, 1)
    return traces * (1 - excess + excess * median_level / (level + 1e-30))


@dataclass(frozen=True)
class CoherenceFilter:
    """The sample interval and the dominant period, in seconds, and the strongest wave's speed."""

    dt: float
    period: float
    velocity: float

    @property
    def samples(self) -> float:
        """The number of samples in a period."""
        return self.period / self.dt

    def coherent(
        self, traces: np.ndarray, x: np.ndarray, thresholds: Sequence[float]
    ) -> np.ndarray:
        """The sparse linear Radon model of traces at rising offsets ``x``, in short windows."""
        gain = np.sqrt(np.mean(np.square(traces), axis=1, keepdims=True)) + 1e-30
        traces, model, weights = traces / gain, np.zeros_like(traces), np.zeros((len(x), 1), "f4")
        for side in np.split(np.arange(len(x)), [np.searchsorted(x, 0)]):
            count = -(-2 * max(len(side) - _WINDOW_TRACES, 0) // _WINDOW_TRACES) + (len(side) > 0)
            for first in np.linspace(0, max(len(side) - _WINDOW_TRACES, 0), count).astype(int):
                rows = side[first : first + _WINDOW_TRACES]
                radon = self._radon(x[rows] - x[rows].mean())
                residual = radon.sparse(traces[rows], int(1.5 * self.samples), thresholds)[1]
                taper = np.hanning(len(rows) + 2)[1:-1, None].astype("f4")
                model[rows] += taper * (traces[rows] - residual)
                weights[rows] += taper
        return gain * model / weights

    def _radon(self, x: np.ndarray) -> Radon:
        max_slope = 1.3 / self.velocity
        slopes_per_side = min(int(5 * max_slope * np.ptp(x) / self.period), _MAX_SLOPES // 2) + 1
        return Radon.linear(x, np.linspace(-max_slope, max_slope, 2 * slopes_per_side + 1), self.dt)


def strongest_velocity(
    gathers: Iterable[tuple[np.ndarray, np.ndarray]], times: np.ndarray, period: float
) -> float:
    """The linear moveout velocity with the most energy, in gathers given with their offsets."""
    velocities, dt = np.geomspace(60, 7000, 100), times[1] - times[0]
    scores = np.zeros(len(velocities))
    for traces, x in gathers:
        level = np.sqrt(local_power(traces, period / dt))
        level /= level.max(axis=1, keepdims=True) + 1e-30
        indices = ((np.abs(x)[:, None] / velocities + period / 2 - times[0]) / dt).astype(int)
        inside = (indices >= 0) & (indices < len(times))
        scores += np.sum(np.take_along_axis(level, indices * inside, axis=1) * inside, axis=0)
    return float(velocities[scores.argmax()])


def denoise_gather(
    traces: np.ndarray, x: np.ndarray, waves: CoherenceFilter, guard: bool = True
) -> np.ndarray:
    """A receiver gather without what is incoherent from shot to shot.

    The Radon model puts false energy ahead of the first break. So the ``guard`` adds back any
    residual that is stronger than the trace's noise: a clean trace is returned unchanged, and no
    artefact is stronger than the noise that it replaces.
    """
    model = waves.coherent(traces, x, (0.7, 0.5, 0.35))
    if not guard:
        return model
    residual = traces - model
    # Noise is measured at the trace's start, or in its quietest part if the break comes at once.
    quiet_power = 2 * np.quantile(local_power(traces, 2 * waves.samples), 0.1, axis=1)
    noise = np.minimum(traces[:, : int(0.7 * waves.samples) + 2].var(axis=1), quiet_power)[:, None]
    excess = local_power(residual, waves.samples) / (_SIGNAL_RATIO * noise + 1e-30)
    return model + residual * np.clip(1 - 1 / (excess + 1e-9), _NOISE_KEPT, 1)
