"""Finding the records of a survey, and telling their formats by content."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, TypeVar

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.findings import Finding, damaged_records
from fbpick.core.messages import format_list
from fbpick.io.files import require_file
from fbpick.io.records import hardpicks, seg2, segd_layout, seismology
from fbpick.io.records.record import Record
from fbpick.io.records.segd import open_segd
from fbpick.io.records.segd_nodes import node_segments
from fbpick.io.records.segment import Segment, natural_order
from fbpick.io.records.segy import open_segy
from fbpick.io.records.segy_file import SegyFile
from fbpick.io.records.segy_layout import identify
from fbpick.io.records.unsupported import known_but_unread
from fbpick.io.writing import outside_change

log = logging.getLogger(__name__)

# A file holds shots, or the segments of nodes.
Content: TypeAlias = Record | list[Segment]
# These can be opened a run of traces at a time.
TraceFile: TypeAlias = SegyFile | hardpicks.HardpicksFile
Opened = TypeVar("Opened")
FORMATS = "SEG-Y, SU, SEG-2, SEG-D, miniSEED, SAC or hardpicks"
# The content decides a file's format. These names only tell a broken record from a stray file.
_RECORD_SUFFIXES = {".sgy", ".segy", ".su", ".sg2", ".seg2", ".dat", ".hdf5", ".segd", ".sgd"}
_RECORD_SUFFIXES |= {".fcnt", ".mseed", ".miniseed", ".sac"}
_TABLE_SUFFIXES = {".csv", ".xlsx"}


class UnsupportedError(InputError):
    """A file is of a format that is known, and not read."""


def contents_of(
    path: Path, open_file: Callable[[Path], Opened | None], reading: Read, findings: list[Finding]
) -> Iterator[Opened]:
    """Yield what ``open_file`` makes of a file, or of each record in a folder.

    The damaged records that are skipped are added to the ``findings``.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.is_dir():
        yield from _open_folder(path, open_file, reading, findings)
    else:
        yield _require_record(path, open_file)


def sort_contents(path: Path, contents: list[Content]) -> tuple[list[Record], list[Segment]]:
    """The shot records and the segments of nodes. A survey has only one of the two."""
    records = [content for content in contents if isinstance(content, Record)]
    segments = [segment for content in contents if isinstance(content, list) for segment in content]
    if records and segments:
        raise InputError(
            f"{path}: it holds both shot records, such as {records[0].name}, and the records of "
            f"nodes, such as {segments[0].path.name}; keep them in separate folders"
        )
    if not records and not segments:
        raise InputError(f"{path}: it holds no seismic samples")
    for name, count in Counter(record.name for record in records).items():
        if count > 1:
            raise InputError(
                f"{path}: two files are both named {name}, in different character encodings; "
                "rename one of them"
            )
    return records, segments


def open_record(path: Path, reading: Read) -> Content | None:
    """What a file holds, or None if it is of no format that is known."""
    found = recognise(path, reading)
    return open_run(found, reading) if isinstance(found, TraceFile) else found


def open_run(file: TraceFile, reading: Read, run: range | None = None) -> Record:
    """Read the headers of a file's traces, or of a ``run`` of them."""
    if isinstance(file, SegyFile):
        return open_segy(file, reading, run)
    return hardpicks.open_hardpicks(file, run)


def recognise(path: Path, reading: Read) -> Content | TraceFile | None:
    """As `open_record`, except that the headers of a `TraceFile` are not yet read."""
    # A file in a survey's folder is an input only if it turns out to be a record.
    with outside_change(), require_file(path).open("rb") as stream:
        head = stream.read(1024)
    if seg2.is_seg2(path):
        return seg2.open_seg2(path, reading)
    if (what := known_but_unread(path, head)) is not None:
        raise UnsupportedError(f"{path}: fbpick does not read this file. It is {what}")
    if hardpicks.is_hdf5(head):
        return None if path.suffix == ".nc" else hardpicks.HardpicksFile(path)
    if (start := segd_layout.first_record(head)) is not None:
        return _open_segd(path, start, reading)
    if (name := seismology.seismology_format(head)) is not None:
        return seismology.read_segments(path.absolute(), name, head)
    return identify(path)


def is_record(path: Path) -> bool:
    """Whether a file holds traces. It raises if they are damaged, or cannot be read."""
    return open_record(path, Read(dt=0.001)) is not None


def _require_record(path: Path, open_file: Callable[[Path], Opened | None]) -> Opened:
    content = open_file(path)
    if content is None:
        raise InputError(f"{path}: not a {FORMATS} file")
    return content


def _open_folder(
    path: Path, open_file: Callable[[Path], Opened | None], reading: Read, findings: list[Finding]
) -> Iterator[Opened]:
    folder = path / "records" if (path / "records").is_dir() else path
    count, other_files = 0, []
    errors, unsupported = list[InputError](), list[InputError]()
    given = [reading.geometry, reading.stations, reading.upholes, reading.shot_times]
    notes = {Path(file).resolve() for file in given if file is not None}
    for file in sorted(folder.iterdir(), key=lambda file: natural_order(file.name)):
        suffix = file.suffix.lower()
        if file.is_dir() or file.name.startswith(".") or suffix in _TABLE_SUFFIXES:
            continue
        if notes and file.resolve() in notes:
            continue
        found = None
        try:
            if suffix in _RECORD_SUFFIXES:
                found = _require_record(file, open_file)
            elif not (file.is_file() and file.stat().st_size and (found := open_file(file))):
                found = None
                other_files.append(file.name)
        except UnsupportedError as error:
            (errors if suffix in _RECORD_SUFFIXES else unsupported).append(error)
            other_files += [] if suffix in _RECORD_SUFFIXES else [file.name]
        except InputError as error:
            errors.append(error)
        if found is not None:
            count += 1
            yield found
    # When most files fail, the cause is general, and going on would hide it.
    if errors and (reading.strict or len(errors) > count):
        raise errors[0]
    if not count and unsupported:
        raise unsupported[0]
    names = format_list(other_files)
    if not count:
        held = f"it holds only {names}" if other_files else "it holds nothing to read"
        raise InputError(f"{folder}: there are no {FORMATS} records in this folder; {held}")
    for problem in errors:
        log.warning(f"Skipped {problem}")
        findings.append(damaged_records(f"Skipped {problem}"))
    if other_files:
        log.warning(f"{folder}: these files are not seismic records, and were skipped: {names}")


def _open_segd(path: Path, start: int, reading: Read) -> Content:
    records, cut_short = segd_layout.read_layout(path, start)
    if not records[0].is_continuous:
        return open_segd(path, records, cut_short, reading)
    damage = f"{path.name} is cut short; only some of its traces are whole" * cut_short
    return [replace(segment, damage=damage) for segment in node_segments(path.absolute(), records)]
