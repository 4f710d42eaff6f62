"""Copies of SEG-Y and SU files with some header fields, or the samples, changed."""

import os
import shutil
from collections.abc import Callable, Mapping
from typing import BinaryIO

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.records.segy_file import TRACE_HEAD, Field, SegyFile, bytes_at
from fbpick.io.records.segy_layout import is_extension_1
from fbpick.io.records.segy_samples import IEEE
from fbpick.io.writing import atomic_write

# Takes trace numbers and their samples, and returns the new samples.
Edit = Callable[[np.ndarray, np.ndarray], np.ndarray]
# Where revision 2's first extension restates the midpoint's number and the offset.
_RESTATED_AT = {21: 25, 37: 129}


def write_edited_copy(
    file: SegyFile,
    output: PathLike,
    words: Mapping[Field, np.ndarray],
    edit: Edit | None = None,
    binary: Mapping[Field, int] | None = None,
) -> None:
    """Copy a file with new values for each trace, and for fields of its ``binary`` header.

    Edited samples are written as IEEE floats.
    """
    packed = {field: _pack_field(file, field, values) for field, values in words.items()}
    binary = dict(binary or {}) | ({(3225, "u2"): IEEE} if edit else {})
    if edit and file.revision == 2 and file.binary(3513, "u8"):
        binary[3513, "u8"] = len(file.starts)
    with atomic_write(output) as scratch, scratch.open("wb") as out, file.open() as original:
        if edit is None:
            shutil.copyfileobj(original, out)
            out.seek(0)
        head = bytearray(bytes_at(original, 0, file.first))
        for (byte, kind), value in binary.items() if head else ():
            head[byte - 1 : byte - 1 + int(kind[1])] = np.array(value, file.order + kind).tobytes()
        out.write(head)
        for rows in file.batches():
            headers = file.trace_headers(rows).copy()
            for (byte, _), values in packed.items():
                headers[:, byte - 1 : byte - 1 + values.shape[1]] = values[rows]
            samples = edit(rows, file.read(rows)).astype(file.order + "f4") if edit else None
            for number, row in enumerate(rows):
                if samples is None:
                    out.seek(file.starts[row])
                out.write(headers[number].tobytes())
                if file.blocks[row] > 1:
                    out.write(_extensions(file, original, row, [byte for byte, _ in words]))
                if samples is not None:
                    out.write(samples[number, : file.counts[row]].tobytes())
        if edit and file.trailer:
            original.seek(-file.trailer, os.SEEK_END)
            shutil.copyfileobj(original, out)


def _extensions(file: SegyFile, original: BinaryIO, row: int, edited: list[int]) -> bytearray:
    """A trace's extra headers, without the values that would override its ``edited`` fields."""
    size = TRACE_HEAD * (file.blocks[row] - 1)
    blocks = bytearray(bytes_at(original, file.starts[row] + TRACE_HEAD, size))
    for byte in _RESTATED_AT.keys() & edited if is_extension_1(bytes(blocks)) else ():
        blocks[_RESTATED_AT[byte] - 1 : _RESTATED_AT[byte] + 7] = bytes(8)
    return blocks


def _pack_field(file: SegyFile, field: Field, values: np.ndarray) -> np.ndarray:
    byte, kind = field
    if kind[0] == "i":
        values = np.round(values)
        if np.abs(values).max() > np.iinfo(kind).max:
            raise InputError(
                f"{file.path}: {np.abs(values).max():g} is too large for the trace header field at "
                f"byte {byte}"
            )
    return values.astype(file.order + kind)[:, None].view(np.uint8)
