"""Normal moveout, and the stack."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from fbpick.config.reflections import Prestack
from fbpick.core.errors import InputError
from fbpick.core.types import Velocities
from fbpick.io.text import read_table, refuse_rows
from fbpick.processing.midpoints import Midpoints
from tomography.utils.compiling import compiled

STRETCH = Prestack.stretch


@compiled(fastmath=True)
def nmo_correct(
    traces: np.ndarray, times: np.ndarray, offsets: np.ndarray, velocity: np.ndarray, stretch: float
) -> np.ndarray:
    """Traces at zero-offset time, by cubic interpolation, for ``velocity[trace, sample]``.

    Where moveout lengthens the wavelet by more than the share ``stretch``, samples are muted.
    """
    out, dt = np.zeros_like(traces), times[1] - times[0]
    for trace in range(len(traces)):
        for sample, zero_offset in enumerate(times):
            time = np.sqrt(zero_offset**2 + (offsets[trace] / velocity[trace, sample]) ** 2)
            position = (time - times[0]) / dt
            k, u = int(position), position - int(position)
            if time <= (1 + stretch) * zero_offset and 1 <= k < len(times) - 2:
                a, b, c, d = traces[trace, k - 1 : k + 3]
                curve = 2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a)
                margin = (1 + stretch) * zero_offset - time
                taper = min(margin / (0.2 * stretch * time + 1e-12), 1)
                out[trace, sample] = taper * (b + 0.5 * u * (c - a + u * curve))
    return out


def agc(traces: np.ndarray) -> np.ndarray:
    """Automatic gain over a quarter of the trace, so that no trace or event dominates the rest."""
    traces = traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-30)
    power = np.maximum(uniform_filter1d(traces**2, max(traces.shape[1] // 4, 1)), 0)
    return traces / np.sqrt(power + 1e-7)


@dataclass(frozen=True, eq=False)
class Moveout:
    """Stacking velocities: a table of ``x``, ``y``, ``time_s`` and ``velocity``.

    They are linear in time and along the survey between the table's points, and constant beyond.
    """

    table: pd.DataFrame
    stretch: float = STRETCH

    def __post_init__(self) -> None:
        if not 0 < self.stretch < np.inf:
            raise InputError(f"the stretch must be a positive fraction, not {self.stretch}")

    def apply(self, midpoints: Midpoints, traces: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Correct the ``samples`` of some of the survey's traces."""
        velocity, offsets = self.at(midpoints, traces, midpoints.times), midpoints.offsets[traces]
        return nmo_correct(samples, midpoints.times, offsets, velocity, self.stretch)

    def restore(self, midpoints: Midpoints, traces: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Put the moveout back into corrected ``samples``. What was muted stays so."""
        times, offsets = midpoints.times, midpoints.offsets[traces, None]
        arrivals = np.hypot(times, offsets / self.at(midpoints, traces, times))
        arrivals = np.maximum.accumulate(np.where(times < 0, times, arrivals), axis=1)
        pairs = zip(arrivals, samples, strict=True)
        return np.array([np.interp(times, *pair, left=0, right=0) for pair in pairs], np.float32)

    def at(self, midpoints: Midpoints, traces: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The velocity ``[trace, time]``."""
        points = self.table[["x", "y"]].assign(z=0.0).to_numpy(float)
        places = pd.Series(midpoints.local(points)[:, 0], self.table.index)
        groups = self.table.sort_values("time_s").groupby(places)
        curves = np.array([np.interp(times, g["time_s"], g["velocity"]) for _, g in groups])
        along = midpoints.along[midpoints.cmp[traces]]
        position = np.interp(along, list(groups.groups), range(len(curves)))
        low, fraction = position.astype(int), position[:, None] % 1
        high = np.minimum(low + 1, len(curves) - 1)
        return (1 - fraction) * curves[low] + fraction * curves[high]


def stack_midpoints(
    midpoints: Midpoints,
    moveout: Moveout | None,
    statics: np.ndarray | None = None,
    gain: bool = False,
) -> Iterator[np.ndarray]:
    """Yield batches of stacked traces in order. Each sample is the mean of the unmuted traces."""
    for traces in midpoints.batches():
        samples = midpoints.read(traces, statics)
        samples = samples if moveout is None else moveout.apply(midpoints, traces, samples)
        samples = agc(samples) if gain else samples
        first = midpoints.gather_starts(traces)
        live = np.add.reduceat(samples != 0, first, dtype=np.float32)
        yield np.add.reduceat(samples, first) / np.maximum(live, 1)


def read_moveout(source: Velocities, stretch: float) -> Moveout:
    """Read a table of ``time_s`` and ``velocity``, with ``x`` and ``y`` if it varies laterally."""
    names = ["time_s", "velocity", "x", "y"]
    is_frame = isinstance(source, pd.DataFrame)
    table = source if isinstance(source, pd.DataFrame) else read_table(source, names[:2], names)
    table, name = table.reindex(columns=names), "the velocity table" if is_frame else source
    if table.empty:
        raise InputError(f"{name}: it has no rows")
    refuse_rows(name, ~(table["velocity"] > 0), "velocity must be a positive number of m/s")
    refuse_rows(name, ~table["time_s"].between(0, 30), "time_s must be in seconds")
    return Moveout(table.fillna(0.0), stretch)
