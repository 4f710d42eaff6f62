"""Making new SEG-Y files."""

import logging
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import segyio
from segyio import TraceField

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.writing import atomic_write

log = logging.getLogger(__name__)
_MAX_SAMPLES = 65535
_SHOT_FIELDS = [TraceField.FieldRecord, TraceField.TraceNumber, TraceField.offset]
_SHOT_FIELDS += [TraceField.SourceX, TraceField.SourceY, TraceField.SourceSurfaceElevation]
_SHOT_FIELDS += [TraceField.GroupX, TraceField.GroupY, TraceField.ReceiverGroupElevation]


class TimeAxis:
    """Sample times as SEG-Y can hold them: whole microseconds apart, from a scaled delay.

    Attributes
    ----------
    interval, count : int
        Of the written traces. The interval is in microseconds.
    fields : dict[int, int]
        The trace header's fields that give those times.
    """

    def __init__(self, path: PathLike, times: np.ndarray) -> None:
        interval, delay = 1e6 * np.ptp(times) / max(len(times) - 1, 1), round(1e3 * times[0], 6)
        if not 1 <= interval < 2**15 or abs(delay) >= 2**15:
            raise InputError(
                f"{path}: SEG-Y cannot hold a sample interval of {interval:g} µs after a delay of "
                f"{delay:g} ms"
            )
        scalar = 1 if delay == round(delay) else 10 ** min(int(np.log10(32767 / abs(delay))), 4)
        self.interval, self._given = int(interval + 1e-3), times
        self._resampled = interval - self.interval > 1e-3
        self.count = int(1e6 * np.ptp(times) / self.interval) + 1 if self._resampled else len(times)
        if self._resampled:
            log.warning(
                f"{path}: the sample interval in SEG-Y is a whole number of microseconds, so the "
                f"traces are resampled from {interval:.5g} to {self.interval} µs"
            )
        self.fields = {
            TraceField.DelayRecordingTime: round(scalar * delay),
            TraceField.ScalarTraceHeader: -scalar if scalar > 1 else 0,
            TraceField.TRACE_SAMPLE_INTERVAL: self.interval,
            TraceField.TRACE_SAMPLE_COUNT: self.count,
        }

    def fit(self, trace: np.ndarray) -> np.ndarray:
        """A trace's samples at the written times."""
        if self._resampled:
            from scipy.interpolate import CubicSpline

            times = self._given[0] + 1e-6 * self.interval * np.arange(self.count)
            trace = CubicSpline(self._given, np.nan_to_num(trace))(times)
        return np.ascontiguousarray(trace, np.float32)


@contextmanager
def new_segy(
    path: PathLike, n_traces: int, n_samples: int, interval: int, text: list[str]
) -> Iterator[Any]:
    """Yield a segyio handle on a big-endian file of IEEE floats, which appears once it is whole."""
    if n_samples > _MAX_SAMPLES:
        raise InputError(f"{path}: SEG-Y holds at most {_MAX_SAMPLES} samples per trace")
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, n_traces, np.arange(n_samples)
    with atomic_write(path) as scratch, segyio.create(str(scratch), spec) as file:
        lines = [line.encode("ascii", "replace").decode()[:76] for line in text]
        file.text[0] = segyio.tools.create_text_header(dict(enumerate(lines, 1)))
        file.bin.update(hdt=interval, dto=interval, rev=1, trflag=1, mfeet=1, ntrpr=0, nart=0)
        yield file
        for number, header in enumerate(file.header, 1):
            kind = header[TraceField.TraceIdentificationCode] or 1
            header.update(tracl=number, tracr=number, trid=kind)


@contextmanager
def new_shots(
    path: PathLike, title: str, shots: np.ndarray, positions: np.ndarray, times: np.ndarray
) -> Iterator[Callable[[np.ndarray, np.ndarray], None]]:
    """Yield a function that writes the samples of some traces, which may come in any order.

    Each trace has its shot's number, and a row of the source's and the receiver's x, y and z.
    """
    axis, scale = TimeAxis(path, times), coordinate_scalar(positions)
    channels = pd.Series(shots).groupby(shots).cumcount().to_numpy() + 1
    scalars = {TraceField.SourceGroupScalar: -scale, TraceField.ElevationScalar: -scale}
    common = axis.fields | scalars
    with new_segy(path, len(shots), axis.count, axis.interval, [title]) as file:

        def put(traces: np.ndarray, samples: np.ndarray) -> None:
            coordinates = positions[traces]
            offsets = np.linalg.norm(coordinates[:, 3:5] - coordinates[:, :2], axis=1)
            words = np.column_stack([shots[traces], channels[traces], offsets, scale * coordinates])
            for trace, row, values in zip(traces, words.round().astype(int), samples, strict=True):
                file.header[trace] = common | dict(zip(_SHOT_FIELDS, row, strict=True))
                file.trace[trace] = axis.fit(values)

        # segyio can only write inside the file or at its end.
        for trace in range(len(shots)):
            file.trace[trace] = np.zeros(axis.count, np.float32)
        yield put


def coordinate_scalar(positions: np.ndarray) -> int:
    """The largest power of ten, up to 1,000, by which the positions still fit in four bytes."""
    largest = max(float(np.abs(np.nan_to_num(positions)).max()), 1.0)
    return int(10 ** np.clip(np.floor(np.log10(2.1e9 / largest)), 0, 3))


def grid_lines(grid: str) -> list[str]:
    """The lines of a text header that name the map grid, if it is known."""
    return textwrap.wrap(f"X AND Y ARE ON THE GRID {grid}", 76) if grid else []
