"""Where the traces of a SEG-Y or SU file lie, and their bytes.

segyio cannot open a file that is cut short, whose traces vary in length or whose text headers are
uncounted, and it misreads unnormalised IBM floats. Field data has all four, so traces are located
and decoded here. Tests compare the result with segyio's wherever that is right.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fbpick.core.errors import InputError

HEAD_BYTES = 3600
TRACE_HEAD = 240
_TEXT_BYTES = 3200
_IBM, _IEEE = 1, 5
_SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
_SAMPLE_TYPES |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_UNSUPPORTED = {4: "fixed point with gain", 7: "24-bit integer", 15: "24-bit unsigned"}
# A header field: its first byte, counted from 1, and its NumPy type.
Field = tuple[int, str]
_SAMPLE_COUNT: Field = (115, "u2")


@dataclass(frozen=True, eq=False)
class SegyFile:
    """A SEG-Y or SU file.

    Attributes
    ----------
    order : str
        ``>`` or ``<``.
    code : int
        The sample format.
    head : bytes
        The text and binary headers; empty for SU.
    starts : numpy.ndarray
        Where each trace's header begins.
    counts : numpy.ndarray
        How many samples each trace has.
    spare : int
        How many bytes follow the last whole trace.
    first : int
        How many bytes come before the first trace.
    """

    path: Path
    order: str
    code: int
    head: bytes
    starts: np.ndarray
    counts: np.ndarray
    spare: int
    first: int

    def binary(self, byte: int, kind: str) -> float:
        """A field of the binary header by its place in the file, from 1; 0 for SU."""
        return (
            np.frombuffer(self.head, self.order + kind, 1, byte - 1)[0].item() if self.head else 0
        )

    def select(self, rows: np.ndarray) -> SegyFile:
        """The file as if it held only these traces, in this order."""
        return replace(self, starts=self.starts[rows], counts=self.counts[rows])

    def trace_headers(self, rows: np.ndarray) -> np.ndarray:
        """The bytes ``[trace, 240]`` of some trace headers."""
        with self.path.open("rb", buffering=0) as stream:
            raw = b"".join(_bytes_at(stream, start, TRACE_HEAD) for start in self.starts[rows])
        return np.frombuffer(raw, np.uint8).reshape(-1, TRACE_HEAD)

    def words(self, fields: Mapping[str, Field]) -> dict[str, np.ndarray]:
        """Every trace's value of each field, in one pass over the file."""
        values = {name: np.empty(len(self.starts)) for name in fields}
        for rows in self.batches():
            headers = self.trace_headers(rows)
            for name, (byte, kind) in fields.items():
                raw = headers[:, byte - 1 : byte - 1 + int(kind[1])].copy()
                with np.errstate(invalid="ignore"):
                    values[name][rows] = raw.view(self.order + kind)[:, 0]
        return values

    def batches(self) -> Iterator[np.ndarray]:
        """Runs of trace numbers whose samples fit in a few megabytes."""
        size = max(2**21 // int(self.counts.max() + TRACE_HEAD), 1)
        for first in range(0, len(self.starts), size):
            yield np.arange(first, min(first + size, len(self.starts)))

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The samples of the given traces. Short ones are padded with zeros."""
        kind = np.dtype(self.order + _SAMPLE_TYPES[self.code])
        raw = np.zeros((len(rows), self.counts[rows].max()), kind)
        with self.path.open("rb", buffering=0) as stream:
            for out, start, count in zip(raw, self.starts[rows], self.counts[rows], strict=True):
                data = _bytes_at(stream, start + TRACE_HEAD, count * kind.itemsize)
                out[:count] = np.frombuffer(data, kind)
        with np.errstate(over="ignore", invalid="ignore"):
            return _from_ibm(raw) if self.code == _IBM else raw.astype(np.float32)


def identify(path: Path) -> SegyFile | None:
    """Recognise SEG-Y or SU by its content, and find its traces."""
    size = path.stat().st_size
    with path.open("rb", buffering=0) as stream:
        head = stream.read(HEAD_BYTES)
        su = _as_su(path, stream, head, size)
        if su is not None and len(su.starts) > 1 and not su.spare:
            return su
        for order in "><" if len(head) == HEAD_BYTES else "":
            (code,) = struct.unpack_from(order + "H", head, 3224)
            if code in _UNSUPPORTED:
                raise InputError(
                    f"{path}: SEG-Y sample format {code} ({_UNSUPPORTED[code]}) is not supported; "
                    "export the file with IEEE floats"
                )
            if code in _SAMPLE_TYPES and su is None:
                return _as_segy(path, stream, head, size, order, code)
        return su


def _as_segy(
    path: Path, stream: BinaryIO, head: bytes, size: int, order: str, code: int
) -> SegyFile:
    second_revision = head[3500] == 2
    if second_revision and any(head[3506:3510]):
        raise InputError(f"{path}: SEG-Y trace-header extensions are not supported")
    (file_count,) = struct.unpack_from(order + "H", head, 3220)
    if second_revision or file_count == 0:
        file_count = struct.unpack_from(order + "I", head, 3268)[0] or file_count
    first = _first_trace(stream, head, size, order)
    width = np.dtype(_SAMPLE_TYPES[code]).itemsize
    first_count = _sample_count_at(stream, first, order) if size >= first + TRACE_HEAD else 0

    def fixed_length_layout(count: int) -> SegyFile:
        n_traces, spare = divmod(max(size - first, 0), TRACE_HEAD + width * count)
        starts = first + (TRACE_HEAD + width * count) * np.arange(n_traces)
        return SegyFile(path, order, code, head, starts, np.full(n_traces, count), spare, first)

    layouts = [
        fixed_length_layout(count) for count in dict.fromkeys((file_count, first_count)) if count
    ]
    layouts = sorted((file for file in layouts if len(file.starts)), key=lambda f: f.spare > 0)
    for file in layouts:
        subset = file.starts[np.linspace(0, len(file.starts) - 1, 64).astype(int)]
        if all(_sample_count_at(stream, start, order) == first_count for start in subset):
            return file
    scanned = _scan_traces(path, stream, head, order, code, first, size)
    complete = [file for file in (scanned, *layouts) if len(file.starts) and not file.spare]
    if not complete and len(scanned.starts) < 2:
        raise InputError(f"{path}: the SEG-Y file holds no whole trace; it is cut short or damaged")
    return complete[0] if complete else scanned


def _first_trace(stream: BinaryIO, head: bytes, size: int, order: str) -> int:
    """Where the traces begin: after any extended text headers, counted or not."""
    (count,) = struct.unpack_from(order + "h", head, 3504)
    if count == -1:
        for start in range(HEAD_BYTES, min(size, 2**24) - _TEXT_BYTES + 1, _TEXT_BYTES):
            block = _bytes_at(stream, start, _TEXT_BYTES)
            if any("endtext" in block.decode(name).lower() for name in ("latin-1", "cp500")):
                return start + _TEXT_BYTES
    # Before revision 1 these bytes were free, so the count is used only if text follows.
    if 0 < count < size / _TEXT_BYTES and _bytes_at(stream, HEAD_BYTES, 40).count(0) < 10:
        return HEAD_BYTES + count * _TEXT_BYTES
    stream.seek(HEAD_BYTES)
    blank = count > 0 and not any(stream.read(TRACE_HEAD))
    return HEAD_BYTES + (count * _TEXT_BYTES if blank else 0)


def _as_su(path: Path, stream: BinaryIO, head: bytes, size: int) -> SegyFile | None:
    """SU has no signature, so its traces must agree on their length in one of the byte orders."""
    fits = []
    for order in "><" if len(head) >= TRACE_HEAD and head[:TRACE_HEAD].count(0) > 40 else "":
        count, interval = struct.unpack_from(order + "2H", head, 114)
        n_traces, spare = divmod(size, TRACE_HEAD + 4 * count)
        starts = (TRACE_HEAD + 4 * count) * np.arange(n_traces if count else 0)
        enough = len(starts) >= (3 if spare else 1)
        if enough and all(_bytes_at(stream, s + 114, 4) == head[114:118] for s in starts[-2:]):
            file = SegyFile(path, order, _IEEE, b"", starts, np.full(n_traces, count), spare, 0)
            fits.append((spare > 0, interval, order, file))
    return min(fits, key=lambda fit: fit[:3])[3] if fits else None


def _scan_traces(
    path: Path, stream: BinaryIO, head: bytes, order: str, code: int, first: int, size: int
) -> SegyFile:
    """Traces of varying length, each found from the one before."""
    width, starts, counts = np.dtype(_SAMPLE_TYPES[code]).itemsize, [], []
    position = first
    while position + TRACE_HEAD <= size:
        count = _sample_count_at(stream, position, order)
        if count == 0 or position + TRACE_HEAD + width * count > size:
            break
        starts.append(position)
        counts.append(count)
        position += TRACE_HEAD + width * count
    return SegyFile(
        path, order, code, head, np.array(starts), np.array(counts), size - position, first
    )


def _sample_count_at(stream: BinaryIO, start: int, order: str) -> int:
    return struct.unpack(order + "H", _bytes_at(stream, start + _SAMPLE_COUNT[0] - 1, 2))[0]


def _bytes_at(stream: BinaryIO, start: int, count: int) -> bytes:
    stream.seek(start)
    data = stream.read(count)
    if len(data) < count:
        raise InputError(f"{stream.name}: the file ends before a trace that it should hold")
    return data


def _from_ibm(words: np.ndarray) -> np.ndarray:
    """A sign, a power of 16 in excess 64, and a 24-bit fraction."""
    words = words.astype(np.uint32)
    power = 4 * ((words >> 24) & 0x7F).astype(np.int32) - 280
    magnitude = np.ldexp((words & 0xFFFFFF).astype(np.float32), power)
    return np.where(words >> 31, -magnitude, magnitude)
