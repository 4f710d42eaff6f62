"""Where the records and traces of a SEG-D file lie, in revisions 0 to 3.

Bytes are counted from 1 within their 32-byte block, as the standard counts them.
"""

import io
import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from fbpick.core.errors import InputError
from fbpick.io.records.segd_samples import MULTIPLEXED, SAMPLE_BITS, trace_bytes
from fbpick.io.records.segy_file import bytes_at

BLOCK, TRACE_HEAD = 32, 20
SERCEL, FAIRFIELD, SMARTSOLO = 0x13, 0x20, 0x61
_LABEL, _LABEL_BYTES = re.compile(rb"[ 0-9]{4}(SD|FF)[0-9]\.[0-9]"), 128


class _DamagedError(Exception):
    """The bytes are not what the headers before them promised."""


@dataclass(frozen=True)
class ChannelSet:
    """Traces that follow one another in the file, and share their length and their timing.

    Attributes
    ----------
    kind : int
        The channel type, which is 1 for seismic traces.
    first : int
        Where the first trace's header begins.
    head_bytes : int
        The size of a trace's header with its extensions.
    gain : float
        What turns samples into millivolts.
    """

    kind: int
    delay: float
    dt: float
    gain: float
    n_traces: int
    n_samples: int
    first: int = 0
    head_bytes: int = TRACE_HEAD
    data_bytes: int = 0

    def start(self, trace: int) -> int:
        """Where a trace's header begins. Traces count from 0."""
        return self.first + trace * (self.head_bytes + self.data_bytes)


@dataclass(frozen=True)
class SegdRecord:
    """One record of a file: its general and extended headers, and its channel sets."""

    code: int
    revision: int
    general: bytes
    extended: bytes
    sets: list[ChannelSet]
    end: int
    cut_short: bool

    @property
    def maker(self) -> int:
        """The manufacturer's code."""
        return self.general[16]

    @property
    def is_continuous(self) -> bool:
        """Whether its traces are one node's slices of time, and not one shot's channels."""
        of_receiver = self.maker == SMARTSOLO and self.general[23] & 0xF != 0
        return of_receiver or _is_rg16(self.general)


def number(block: bytes, first: int, last: int | None = None, signed: bool = False) -> int:
    """The binary number in some bytes."""
    return int.from_bytes(block[first - 1 : last or first], "big", signed=signed)


def decimal(block: bytes, first: int, last: int | None = None) -> int | None:
    """The binary-coded decimal number in some bytes, or None if they are not one."""
    digits = block[first - 1 : last or first].hex()
    return int(digits) if digits.isdigit() else None


def first_record(head: bytes) -> int | None:
    """Where the first record begins in a file that starts with these bytes, if it is SEG-D."""
    start = _LABEL_BYTES if _LABEL.match(head) else 0
    block = head[start : start + BLOCK]
    if len(block) < BLOCK or not (decimal(block, 1, 2) is not None or block[:2] == b"\xff\xff"):
        return None
    dated = all(decimal(block, byte) is not None for byte in (11, 13, 14, 15, 16, 28))
    return start if dated and decimal(block, 3, 4) in SAMPLE_BITS else None


def is_multiplexed(head: bytes) -> bool:
    """Whether a file starts as SEG-D does, but with the code of a multiplexed format."""
    as_segd = first_record(head[:2] + b"\x80" + head[3:]) == 0
    return as_segd and decimal(head, 3, 4) in MULTIPLEXED and all(head[k] for k in (22, 27, 28))


def read_layout(path: Path, start: int) -> tuple[list[SegdRecord], bool]:
    """A file's records, and whether it ends before they do or goes on with something else."""
    records: list[SegdRecord] = []
    with path.open("rb") as stream:
        size = stream.seek(0, io.SEEK_END)
        while start + BLOCK <= size and first_record(bytes_at(stream, start, BLOCK)) == 0:
            try:
                record = _read_record(stream, start, size)
            except _DamagedError as error:
                if records:
                    break
                message = f"{path}: the SEG-D file is cut short or damaged: {error}"
                raise InputError(message) from None
            records.append(record)
            start = size if record.cut_short else record.end
        stream.seek(min(start, size))
        return records, records[-1].cut_short or any(stream.read(2**16))


def _is_rg16(general: bytes) -> bool:
    return general[16] == FAIRFIELD and general[42:44] in (b"\1\5", b"\1\6")


def _read_record(stream: BinaryIO, start: int, size: int) -> SegdRecord:
    def take(count: int) -> bytes:
        nonlocal start
        if start + count > size:
            raise _DamagedError("it ends within its headers")
        start += count
        return bytes_at(stream, start - count, count)

    one = take(BLOCK)
    code, more = decimal(one, 3, 4) or 0, one[11] >> 4
    two = take(BLOCK) if more else bytes(BLOCK)
    revision = two[10] if two[10] in (2, 3) else int(more > 0)
    third = revision == 3
    more = number(two, 23, 24) if third and more == 15 else more
    general = one + two * (more > 0) + take(BLOCK * max(more - 1, 0))

    def count(byte: int, first: int, last: int) -> int:
        return decimal(one, byte) or 0 if one[byte - 1] != 0xFF else number(two, first, last)

    base = number(two, 25, 27) / 1e6 if third and one[22] == 0xFF else one[22] / 16000
    descriptors, size_of_descriptor = [], 3 * BLOCK if third else BLOCK
    for _ in range(decimal(one, 28) or 0):
        descriptors += [take(size_of_descriptor) for _ in range(count(29, 4, 5))]
        take(BLOCK * (count(30, 9, 10) if third else decimal(one, 30) or 0))
    extended = take(BLOCK * count(31, 6, 8 if third else 7))
    take(BLOCK * (count(32, 28, 30) if third else count(32, 8, 10 if _is_rg16(general) else 9)))

    sets, cut_short = [], False
    for descriptor in descriptors:
        stated = _third_set(descriptor) if third else _earlier_set(descriptor, base)
        if _is_rg16(general):
            # The descriptor cannot count more than 9,999 slices.
            stated = replace(stated, n_traces=max(stated.n_traces, number(extended, 49, 52)))
        if stated.n_traces:
            found = _locate(stream, stated, code, revision, start, size)
            sets += [found] if found.n_traces else []
            start = found.start(found.n_traces)
            if cut_short := found.n_traces < stated.n_traces:
                break
    if not sets:
        raise _DamagedError("it holds no complete trace")
    trailer = number(two, 13, 16 if third else 14) if revision else 0
    end = start + BLOCK * trailer if start + BLOCK * trailer <= size else start
    return SegdRecord(code, revision, general, extended, sets, end, cut_short)


def _earlier_set(block: bytes, base: float) -> ChannelSet:
    delay, end = 2e-3 * number(block, 3, 4), 2e-3 * number(block, 5, 6)
    dt = base / 2 ** (block[11] >> 4)
    exponent = ((block[7] & 0x7F) * 256 + block[6]) / (-1024 if block[7] & 0x80 else 1024)
    n_samples = round((end - delay) / dt) if dt else 0
    return ChannelSet(block[10] >> 4, delay, dt, 2**exponent, decimal(block, 9, 10) or 0, n_samples)


def _third_set(block: bytes) -> ChannelSet:
    delay, _, n_samples, gain = struct.unpack_from(">2iIf", block, 4)
    kind, gain = int(block[3] == 0x10), gain if 1e-30 < abs(gain) < 1e30 else 1.0
    dt, n_traces = number(block, 24, 26) / 1e6, number(block, 21, 23)
    return ChannelSet(kind, delay / 1e6, dt, gain, n_traces, n_samples)


def _locate(
    stream: BinaryIO, stated: ChannelSet, code: int, revision: int, start: int, size: int
) -> ChannelSet:
    """The set with its place and its true lengths. Only whole traces are counted."""
    if start + TRACE_HEAD + BLOCK > size:
        return replace(stated, n_traces=0)
    head = bytes_at(stream, start, TRACE_HEAD + BLOCK)
    n_extensions = head[9] if revision else 0
    count_bytes = (25, 28) if revision == 3 else (8, 10)
    own = number(head[TRACE_HEAD:], *count_bytes) if n_extensions else 0
    placed = replace(stated, first=start, head_bytes=TRACE_HEAD + BLOCK * n_extensions)
    # Makers differ on whether a trace has a sample at its end time.
    for n_samples in [own] if own else [stated.n_samples, stated.n_samples + 1]:
        found = replace(placed, n_samples=n_samples, data_bytes=trace_bytes(code, n_samples))
        whole = min(stated.n_traces, (size - start) // (found.start(1) - start))
        if n_samples > 0 and (not whole or _follows(stream, found, head, whole, size, own > 0)):
            return replace(found, n_traces=whole)
    raise _DamagedError("its traces are not where its channel set descriptors say they are")


def _follows(
    stream: BinaryIO, found: ChannelSet, head: bytes, whole: int, size: int, stated: bool
) -> bool:
    """Whether the set's last trace has the file and set numbers of its first."""
    if whole > 1:
        return bytes_at(stream, found.start(whole - 1), 4) == head[:4]
    stream.seek(found.start(1))
    after = stream.read(BLOCK)
    return stated or found.start(1) == size or after[:3] == head[:3] or first_record(after) == 0
