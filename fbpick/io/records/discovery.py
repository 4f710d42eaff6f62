"""Finding the records of a survey, and telling their formats by content."""

from __future__ import annotations

import logging
import re
from pathlib import Path

from fbpick.core.errors import InputError
from fbpick.core.messages import format_list
from fbpick.io.files import require_file
from fbpick.io.options import ReadOptions
from fbpick.io.records import hardpicks, seg2
from fbpick.io.records.record import Record
from fbpick.io.records.segy import open_segy
from fbpick.io.records.segy_layout import identify

log = logging.getLogger(__name__)

# The content decides a file's format. These names only tell a broken record from a stray file.
_RECORD_SUFFIXES = {".sgy", ".segy", ".su", ".sg2", ".seg2", ".dat", ".hdf5"}
_UNKNOWN_FORMAT = "not a SEG-Y, SU, SEG-2 or hardpicks file"


def open_records(path: Path, reading: ReadOptions) -> list[Record]:
    """The records at a path, in the order in which a person would sort their names."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        record = open_record(path, reading)
        if record is None:
            raise InputError(f"{path}: {_UNKNOWN_FORMAT}")
        return [record]
    folder = path / "records" if (path / "records").is_dir() else path
    records, other_files, errors = [], [], []
    for file in sorted(folder.iterdir(), key=_natural_order):
        if file.is_dir() or file.name.startswith(".") or file.suffix.lower() == ".csv":
            continue
        expected = file.suffix.lower() in _RECORD_SUFFIXES
        try:
            is_candidate = expected or (file.is_file() and file.stat().st_size)
            record = open_record(file, reading) if is_candidate else None
            if record is None and expected:
                raise InputError(f"{file}: {_UNKNOWN_FORMAT}")
        except InputError as error:
            errors.append(error)
            continue
        records.append(record) if record else other_files.append(file.name)
    # When most files fail, the cause is general, and going on would hide it.
    if errors and (reading.strict or len(errors) > len(records)):
        raise errors[0]
    if not records:
        contents = f"only {format_list(other_files)}" if other_files else "nothing to read"
        raise InputError(f"{folder}: no SEG-Y, SU or SEG-2 records in this folder, {contents}")
    for problem in errors:
        log.warning("Skipped %s", problem)
    if other_files:
        log.warning("%s: skipped what is not a record: %s", folder, format_list(other_files))
    return records


def open_record(path: Path, reading: ReadOptions) -> Record | None:
    """The record in a file, or None if it is of no format that is known."""
    with require_file(path).open("rb") as stream:
        head = stream.read(8)
    if seg2.is_seg2(path):
        return seg2.open_seg2(path, reading)
    if hardpicks.is_hdf5(head):
        return None if path.suffix == ".nc" else hardpicks.open_hardpicks(path)
    file = identify(path)
    return None if file is None else open_segy(file, reading)


def _natural_order(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
