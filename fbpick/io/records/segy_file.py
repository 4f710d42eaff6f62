"""A SEG-Y or SU file whose traces have been found: their header fields and their samples."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbpick.core.errors import InputError
from fbpick.io.records.segy_samples import decode, sample_bytes

TRACE_HEAD = 240
# A header field: its first byte, counted from 1, and its NumPy type.
Field = tuple[int, str]
# Reading past this many bytes that are not wanted takes about as long as a seek.
_SKIP_BYTES = 8192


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
    blocks : numpy.ndarray
        How many 240-byte headers each trace has. Revision 2 allows more than one.
    spare : int
        How many bytes follow the last whole trace, other than a trailer.
    first : int
        How many bytes come before the first trace.
    trailer : int
        How many bytes of trailer end the file.
    repaired : bytes or None
        The content, if it is not read from the disk because it had to be repaired.
    """

    path: Path
    order: str
    code: int
    head: bytes
    starts: np.ndarray
    counts: np.ndarray
    blocks: np.ndarray
    spare: int
    first: int
    trailer: int = 0
    repaired: bytes | None = None

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def revision(self) -> int:
        """0, 1 or 2. SU counts as 0."""
        return revision_of(self.head)

    def binary(self, byte: int, kind: str) -> float:
        """A field of the binary header by its place in the file, from 1; 0 for SU."""
        return (
            np.frombuffer(self.head, self.order + kind, 1, byte - 1)[0].item() if self.head else 0
        )

    def open(self) -> BinaryIO:
        """A stream of the file's bytes."""
        if self.repaired is None:
            return self.path.open("rb", buffering=0)
        return io.BytesIO(self.repaired)

    def select(self, rows: np.ndarray | slice) -> SegyFile:
        """The file as if it held only these traces, in this order."""
        return replace(
            self, starts=self.starts[rows], counts=self.counts[rows], blocks=self.blocks[rows]
        )

    def trace_headers(self, rows: np.ndarray, block: int = 0) -> np.ndarray:
        """The bytes ``[trace, 240]`` of some traces' standard header, or of an extension."""
        return self._read_runs(self.starts[rows] + block * TRACE_HEAD, TRACE_HEAD)

    def fields(self, fields: Mapping[str, Field], block: int = 0) -> dict[str, np.ndarray]:
        """Every trace's value of each field, in the field's own type and in one pass."""
        layout = np.dtype(
            {
                "names": list(fields),
                "formats": [self.order + kind for _, kind in fields.values()],
                "offsets": [byte - 1 for byte, _ in fields.values()],
                "itemsize": TRACE_HEAD,
            }
        )
        values = {name: np.zeros(len(self.starts), kind) for name, (_, kind) in fields.items()}
        for rows in self.batches():
            if len(rows := rows[self.blocks[rows] > block]):
                headers = self.trace_headers(rows, block).view(layout)[:, 0]
                for name in fields:
                    values[name][rows] = headers[name]
        return values

    def words(self, fields: Mapping[str, Field]) -> dict[str, np.ndarray]:
        """As `fields`, but as floats, which cannot overflow."""
        with np.errstate(invalid="ignore"):
            return {name: values.astype(float) for name, values in self.fields(fields).items()}

    def batches(self) -> Iterator[np.ndarray]:
        """Runs of trace numbers whose samples fit in a few megabytes."""
        size = max(2**21 // int(self.counts.max() + TRACE_HEAD), 1)
        for first in range(0, len(self.starts), size):
            yield np.arange(first, min(first + size, len(self.starts)))

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The samples of the given traces. Short ones are padded with zeros."""
        starts = self.starts[rows] + TRACE_HEAD * self.blocks[rows]
        sizes = self.counts[rows] * sample_bytes(self.code)
        if not np.ptp(sizes):
            return decode(self._read_runs(starts, int(sizes[0])), self.code, self.order)
        raw = np.zeros((len(rows), sizes.max()), np.uint8)
        for size in np.unique(sizes):
            raw[sizes == size, :size] = self._read_runs(starts[sizes == size], int(size))
        return decode(raw, self.code, self.order)

    def _read_runs(self, starts: np.ndarray, size: int) -> np.ndarray:
        """The bytes ``[run, size]`` at each of the ``starts``."""
        low, span = int(starts.min()), int(np.ptp(starts)) + size
        with self.open() as stream:
            if span <= len(starts) * (size + _SKIP_BYTES):
                block = np.frombuffer(bytes_at(stream, low, span), np.uint8)
                return sliding_window_view(block, size)[starts - low]
            raw = b"".join([bytes_at(stream, start, size) for start in starts.tolist()])
        return np.frombuffer(raw, np.uint8).reshape(-1, size)


def revision_of(head: bytes) -> int:
    """The major revision. Writers disagree on how to spell 1, so any other mark counts as that."""
    mark = head[3500:3502]
    return 0 if not any(mark) else 2 if mark[0] == 2 or mark == b"\0\2" else 1


def bytes_at(stream: BinaryIO, start: int, count: int) -> bytes:
    """Some bytes that a file's headers have promised."""
    stream.seek(start)
    data = stream.read(count)
    if len(data) < count:
        name = getattr(stream, "name", "The record")
        raise InputError(
            f"{name}: the file is shorter than its headers say, so a trace cannot be read"
        )
    return data
