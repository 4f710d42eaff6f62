"""SEG-2, the format of engineering seismographs: its blocks and its samples."""

import gzip
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.io.records.record import Record
from fbpick.io.records.seg2_strings import seg2_record

_BYTE_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_TRACE_MARK = 0x4422
_PACKED_20_BIT = 3
_SAMPLE_TYPES = {1: "i2", 2: "i4", _PACKED_20_BIT: "i2", 4: "f4", 5: "f8"}


@dataclass(frozen=True)
class _Trace:
    start: int
    n_samples: int
    code: int
    strings: dict[str, str]

    @property
    def n_bytes(self) -> int:
        if self.code == _PACKED_20_BIT:
            return 10 * -(-self.n_samples // 4)
        return self.n_samples * np.dtype(_SAMPLE_TYPES[self.code]).itemsize


def is_seg2(path: Path) -> bool:
    """Whether a file is SEG-2, gzipped or not."""
    try:
        with _open_stream(path) as stream:
            return stream.read(2) in _BYTE_ORDERS
    except InputError:
        return False


def open_seg2(path: Path, reading: Read) -> Record:
    """Read the headers of a SEG-2 file."""
    with _open_stream(path) as stream:
        order = _BYTE_ORDERS[stream.read(2)]
        strings, traces, damage = _read_blocks(path, stream, order)
    n_samples = max(trace.n_samples for trace in traces)
    read = partial(_read_samples, path, order, traces, n_samples)
    record = seg2_record(path, strings, [t.strings for t in traces], n_samples, read, reading)
    return replace(record, damage=damage)


@contextmanager
def _open_stream(path: Path) -> Iterator[BinaryIO]:
    with path.open("rb") as stream:
        gzipped = stream.read(2) == b"\x1f\x8b"
        stream.seek(0)
        try:
            yield cast(BinaryIO, gzip.GzipFile(fileobj=stream)) if gzipped else stream
        except (struct.error, EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: the SEG-2 file is cut short or damaged") from error


def _read_blocks(
    path: Path, stream: BinaryIO, order: str
) -> tuple[dict[str, str], list[_Trace], str]:
    _, pointer_bytes, n_traces, length, marks = struct.unpack(order + "3HB2s21x", stream.read(30))
    terminator = marks[:length] if length in (1, 2) else b"\0"
    if n_traces == 0:
        raise InputError(f"{path}: the SEG-2 file holds no traces")
    pointers = struct.unpack(f"{order}{n_traces}I", stream.read(4 * n_traces))
    stream.seek(32 + pointer_bytes)
    parse = partial(_parse_strings, order=order, terminator=terminator)
    strings = parse(stream.read(min(max(min(pointers) - stream.tell(), 0), 2**20)))
    size, traces = stream.seek(0, os.SEEK_END), list[_Trace]()
    for channel, pointer in enumerate(pointers, 1):
        if pointer + 32 > size:
            break
        stream.seek(pointer)
        mark, block, _, n_samples, code = struct.unpack(order + "2H2IB19x", stream.read(32))
        if mark != _TRACE_MARK or block < 32 or n_samples == 0:
            raise InputError(f"{path}: the header of trace {channel} is damaged")
        if code not in _SAMPLE_TYPES:
            raise InputError(f"{path}: trace {channel} has the unknown sample format {code}")
        trace = _Trace(pointer + block, n_samples, code, parse(stream.read(block - 32)))
        if trace.start + trace.n_bytes > size:
            break
        traces.append(trace)
    if not traces:
        raise InputError(f"{path}: the SEG-2 file is cut short before the end of its first trace")
    damage = f"{path.name} is cut short; {len(traces)} of its {n_traces} traces are whole"
    return strings, traces, damage * (len(traces) < n_traces)


def _parse_strings(block: bytes, order: str, terminator: bytes) -> dict[str, str]:
    strings, position = {}, 0
    while position + 2 <= len(block):
        (length,) = struct.unpack_from(order + "H", block, position)
        if length < 2:
            break
        if pair := _key_and_value(block[position + 2 : position + length], terminator):
            strings[pair[0]] = pair[1]
        position += length
    return strings


# Most strings are the same on every trace, so this saves both time and memory.
@lru_cache(maxsize=1024)
def _key_and_value(string: bytes, terminator: bytes) -> tuple[str, str] | None:
    text = string.split(b"\0")[0].removesuffix(terminator.rstrip(b"\0")).decode("latin-1")
    words = text.split(None, 1)
    return (words[0].upper(), words[1].strip()) if len(words) == 2 else None


def _read_samples(
    path: Path, order: str, traces: list[_Trace], n_samples: int, rows: np.ndarray
) -> np.ndarray:
    samples = np.zeros((len(rows), n_samples), np.float32)
    with _open_stream(path) as stream, np.errstate(over="ignore", invalid="ignore"):
        for out, row in zip(samples, rows, strict=True):
            trace = traces[row]
            stream.seek(trace.start)
            values = np.frombuffer(stream.read(trace.n_bytes), order + _SAMPLE_TYPES[trace.code])
            if trace.code == _PACKED_20_BIT:
                values = _unpack_20_bit(values)
            out[: trace.n_samples] = values[: trace.n_samples]
    return samples


def _unpack_20_bit(words: np.ndarray) -> np.ndarray:
    """Five words hold four samples: their 4-bit exponents, then one's-complement mantissas."""
    groups = words.reshape(-1, 5).astype(np.int64)
    exponents = (groups[:, :1] >> np.array([0, 4, 8, 12])) & 0xF
    mantissas = groups[:, 1:] + (groups[:, 1:] < 0)
    return (mantissas << exponents).ravel()
