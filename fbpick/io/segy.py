"""SEG-Y and Seismic Unix, through segyio.

segyio has to be told the byte order, and fills in a sample interval where a file has none, so
both are settled here from the file's own bytes.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from fbpick.errors import InputError
from fbpick.io.record import FOOT, Record, header_table

HEAD_BYTES = 3600
_ORDERS = {"big": ">", "little": "<"}
_SAMPLE_FORMATS = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16}
_REFUSED_FORMATS = {4: "fixed point with gain", 7: "24-bit integer", 15: "24-bit unsigned"}
_ANGULAR_UNITS = (2, 3, 4)
_FEET = 2


@dataclass(frozen=True)
class SegyFile:
    """A SEG-Y or SU file and its byte order."""

    path: Path
    endian: str
    is_su: bool

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """The segyio handle. Its errors become ours."""
        opener = segyio.su.open if self.is_su else segyio.open
        try:
            with opener(str(self.path), ignore_geometry=True, endian=self.endian) as handle:
                yield handle
        except (RuntimeError, OSError, IndexError) as error:
            raise InputError(
                f"{self.path}: cannot be read as {'SU' if self.is_su else 'SEG-Y'}; it is cut "
                f"short, or its traces differ in length ({error})"
            ) from error

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The samples of the given traces."""
        with self.opened() as handle:
            if (np.diff(rows) == 1).all():
                samples = handle.trace.raw[int(rows[0]) : int(rows[-1]) + 1]
            else:
                samples = np.array([handle.trace.raw[int(row)] for row in rows])
        return samples.astype(np.float32, copy=False).reshape(len(rows), -1)

    def word(self, byte: int) -> np.ndarray:
        """Every trace's value of the standard header field that starts at ``byte``."""
        if byte not in {int(field) for field in TraceField.enums()}:
            raise InputError(f"{self.path}: no trace header field starts at byte {byte}")
        with self.opened() as handle:
            return handle.attributes(byte)[:]


def identify(path: Path, head: bytes) -> SegyFile | None:
    """Recognise SEG-Y or SU from a file's first `HEAD_BYTES` bytes."""
    size = path.stat().st_size
    for endian, order in _ORDERS.items():
        if len(head) < HEAD_BYTES:
            break
        (code,) = struct.unpack_from(order + "H", head, 3224)
        if code in _SAMPLE_FORMATS and not _su_orders(head, size, path, at_least=2):
            if code in _REFUSED_FORMATS:
                raise InputError(
                    f"{path}: SEG-Y sample format {code} ({_REFUSED_FORMATS[code]}) is not "
                    "supported; export the file with IEEE floats"
                )
            if head[3500] == 2 and any(head[3506:3510]):
                raise InputError(f"{path}: SEG-Y trace-header extensions are not supported")
            return SegyFile(path, endian, is_su=False)
    orders = _su_orders(head, size, path, at_least=1)
    return SegyFile(path, orders[0], is_su=True) if orders else None


def _su_orders(head: bytes, size: int, path: Path, at_least: int) -> list[str]:
    """Byte orders in which the file is a whole number of SU traces, the likelier first."""
    fits = []
    for endian, order in _ORDERS.items():
        if len(head) < 240 or b"\0" not in head[:240]:
            break
        n_samples, interval = struct.unpack_from(order + "2H", head, 114)
        length = 240 + 4 * n_samples
        if n_samples == 0 or size % length or size < at_least * length:
            continue
        with path.open("rb") as stream:
            stream.seek(size - length + 114)
            if stream.read(2) == head[114:116]:
                fits.append((interval, endian))
    return [endian for _, endian in sorted(fits)]


def open_segy(file: SegyFile) -> Record:
    """Read the headers of a SEG-Y or SU file."""
    with file.opened() as handle:
        n_samples = len(handle.samples)
        in_feet = not file.is_su and handle.bin[BinField.MeasurementSystem] == _FEET
        file_interval = 0 if file.is_su else handle.bin[BinField.Interval]

    intervals = np.unique(file.word(TraceField.TRACE_SAMPLE_INTERVAL))
    intervals = intervals[intervals > 0]
    if len(intervals) > 1:
        raise InputError(f"{file.path}: its traces have different sample intervals")
    interval = intervals[0] if len(intervals) else file_interval
    if interval <= 0:
        raise InputError(f"{file.path}: the sample interval in its headers is 0")
    notes = []
    if 0 < file_interval != interval:
        notes.append(
            f"the file header gives a sample interval of {file_interval} µs and the trace "
            f"headers {interval} µs; the trace headers are used"
        )

    delays = 1e-3 * file.word(TraceField.DelayRecordingTime)
    if not file.is_su:
        # Before revision 1 these bytes were free, so only the standard's values count.
        scalars = file.word(TraceField.ScalarTraceHeader)
        delays *= _factor(np.where(np.isin(np.abs(scalars), (10, 100, 1000, 10000)), scalars, 1))

    sources, receivers = _positions(file)
    if in_feet:
        sources, receivers = sources * FOOT, receivers * FOOT
        notes.append("positions are in feet, and were converted to metres")
    angular = np.isin(file.word(TraceField.CoordinateUnits), _ANGULAR_UNITS).any()
    keys = np.column_stack([file.word(TraceField.FieldRecord), sources[:, :2]])
    if len(np.unique(keys[:, 0])) == len(keys):
        # Some writers count traces in the field record number.
        keys = keys[:, 1:]
    shots = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return Record(
        file.path,
        "SU" if file.is_su else "SEG-Y",
        n_samples,
        int(interval) / 1e6,
        header_table(shots, sources, receivers, delays),
        file.read,
        "its positions are longitude and latitude" if angular else "",
        notes,
    )


def _positions(file: SegyFile) -> tuple[np.ndarray, np.ndarray]:
    across = _factor(file.word(TraceField.SourceGroupScalar))
    up = _factor(file.word(TraceField.ElevationScalar))
    source_z = file.word(TraceField.SourceSurfaceElevation) - file.word(TraceField.SourceDepth)
    sources = [across * file.word(TraceField.SourceX), across * file.word(TraceField.SourceY)]
    receivers = [across * file.word(TraceField.GroupX), across * file.word(TraceField.GroupY)]
    return (
        np.column_stack([*sources, up * source_z]),
        np.column_stack([*receivers, up * file.word(TraceField.ReceiverGroupElevation)]),
    )


def _factor(scalars: np.ndarray) -> np.ndarray:
    """A SEG-Y scalar multiplies if positive and divides if negative; zero stands for one."""
    size = np.maximum(np.abs(scalars.astype(float)), 1.0)
    return np.where(scalars < 0, 1 / size, size)
