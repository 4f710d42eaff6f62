"""Copies of SEG-Y and SU files with some header fields, or the samples, changed."""

from __future__ import annotations

import shutil
import struct
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import atomic_write
from fbpick.io.records.segy_layout import Field, SegyFile

# Takes trace numbers and their samples, and returns the new samples.
Edit = Callable[[np.ndarray, np.ndarray], np.ndarray]


def refuse_overwriting(source: PathLike, output: PathLike) -> None:
    """Raise if the output is the input."""
    if Path(output).exists() and Path(output).samefile(source):
        raise InputError(f"{output}: this is the input, which is never changed; name another file")


def write_edited_copy(
    file: SegyFile, output: PathLike, words: Mapping[Field, np.ndarray], edit: Edit | None = None
) -> None:
    """Copy a file with new values for each trace. Edited samples are written as IEEE floats."""
    refuse_overwriting(file.path, output)
    packed = {field: _pack_field(file, field, values) for field, values in words.items()}
    with atomic_write(output) as scratch:
        if edit is None:
            shutil.copyfile(file.path, scratch)
        with scratch.open("wb" if edit else "r+b") as out, file.path.open("rb") as original:
            head = bytearray(original.read(file.first))
            if edit and head:
                struct.pack_into(file.order + "H", head, 3224, 5)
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
                    if samples is not None:
                        out.write(samples[number, : file.counts[row]].tobytes())


def _pack_field(file: SegyFile, field: Field, values: np.ndarray) -> np.ndarray:
    byte, kind = field
    if kind[0] == "i":
        values = np.round(values)
        if np.abs(values).max() > np.iinfo(kind).max:
            raise InputError(
                f"{file.path}: {np.abs(values).max():g} does not fit in the field at byte {byte}"
            )
    return values.astype(file.order + kind)[:, None].view(np.uint8)
