"""Opening a large survey a run of shots at a time, and keeping each run's headers on disk."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.table import SOURCE
from fbpick.io.files import atomic_write
from fbpick.io.options import DEGREES, ReadOptions
from fbpick.io.partitioned_table import MIN_SHOTS, PartitionedTable, next_cut, whole_shots
from fbpick.io.records.discovery import Content, contents_of, recognise, sort_contents
from fbpick.io.records.record import Record, SampleReaders
from fbpick.io.records.segy import open_segy
from fbpick.io.records.segy_file import SegyFile
from fbpick.io.survey import Survey, survey_of, with_headers

# These options place the traces from notes that describe the survey as a whole.
_NOTES = ("geometry", "stations", "spacing", "shots", "upholes", "shot_times", "taped")


class NeedsAllHeaders(Exception):
    """The survey cannot be opened a part at a time."""


@dataclass(frozen=True)
class PartitionedSurvey:
    """A survey whose ``headers`` are in partitions. Any process that sees them can open a part."""

    headers: PartitionedTable

    def part(self, number: int) -> Survey:
        """The survey of one partition. Its shots keep their numbers."""
        return with_headers(
            pickle.loads(self._path(number).read_bytes()), self.headers.read(number)
        )

    def write(self, number: int, part: Survey) -> None:
        """Store a part: its headers, and what reads their samples."""
        import cloudpickle

        self.headers.write(number, part.headers)
        files, rest = part.readers.files, copy(part)
        rest.readers = SampleReaders({name: files[name] for name in part.headers["file"].unique()})
        rest.records = {}
        del rest.headers, rest._rows
        with atomic_write(self._path(number)) as scratch:
            scratch.write_bytes(cloudpickle.dumps(rest))

    def _path(self, number: int) -> Path:
        return self.headers.path(number).with_suffix(".readers")


def cut_survey(survey: Survey, size: int) -> Iterator[Survey]:
    """Yield parts of about ``size`` traces of a survey that is open already."""
    headers = survey.headers
    if not headers["shot"].is_monotonic_increasing:
        headers = headers.sort_values("shot", kind="stable")
    for rows in whole_shots([headers], size):
        yield survey if len(rows) == len(headers) else with_headers(survey, rows)


def open_in_parts(path: Path, reading: ReadOptions, size: int) -> Iterator[Survey]:
    """Yield surveys of about ``size`` traces, holding the headers of only a few at once.

    Raises
    ------
    NeedsAllHeaders
        At any point, if the positions come from notes or from longitude and latitude, or if the
        traces are not in order of their shots.
    """
    beside = (path / name for name in ("geometry.csv", "upholes.csv"))
    if any(getattr(reading, name) is not None for name in _NOTES) or any(map(Path.is_file, beside)):
        raise NeedsAllHeaders
    shots_before = 0
    for contents in _grouped(_contents(path, reading, size), size):
        records, segments = sort_contents(path, contents)
        if segments or any(record.unit == DEGREES for record in records):
            raise NeedsAllHeaders
        part = survey_of(path, reading, records)
        part.headers["shot"] += shots_before
        shots_before = int(part.headers["shot"].max())
        yield part


def _contents(path: Path, reading: ReadOptions, size: int) -> Iterator[Record]:
    for found in contents_of(path, partial(_open_unless_large, reading, size), reading):
        if isinstance(found, list):
            raise NeedsAllHeaders
        yield from _runs_of_shots(found, reading, size) if isinstance(found, SegyFile) else [found]


def _open_unless_large(reading: ReadOptions, size: int, path: Path) -> Content | SegyFile | None:
    found = recognise(path, reading)
    is_small = isinstance(found, SegyFile) and len(found.starts) < 1.5 * size
    return open_segy(found, reading) if isinstance(found, SegyFile) and is_small else found


def _runs_of_shots(file: SegyFile, reading: ReadOptions, size: int) -> Iterator[Record]:
    """Cut a file between its shots. A shot that is in two runs shows that it is not sorted."""
    first, count, seen = 0, len(file.starts), set[bytes]()
    while first < count:
        cut, ahead = None, size + size // 4
        while cut is None and first + ahead < count:
            headers = open_segy(file, reading, range(first, first + ahead)).headers
            cut, ahead = next_cut(headers[["shot", *SOURCE[:2]]].to_numpy(float), size), 2 * ahead
        last = count if cut is None or count - first - cut < cut / 2 else first + cut
        record = open_segy(file, reading, range(first, last))
        shots = _shot_keys(record.headers)
        if shots & seen:
            raise NeedsAllHeaders
        yield record
        first, seen = last, seen | shots


def _shot_keys(headers: pd.DataFrame) -> set[bytes]:
    seismic = headers[~headers["auxiliary"] & headers["source_x"].notna()]
    if (np.diff(seismic["shot"]) != 0).sum() >= max(seismic["shot"].nunique(), 1):
        raise NeedsAllHeaders
    firsts = seismic.drop_duplicates("shot")[["field_record", *SOURCE]]
    return {row.tobytes() for row in firsts.to_numpy(float)}


def _grouped(records: Iterable[Record], size: int) -> Iterator[list[Content]]:
    """Gather records until they have enough traces and shots. A small rest joins the last group."""
    ready: list[Record] = []
    growing: list[Record] = []
    traces = shots = 0
    for record in records:
        if record.first_trace:
            # Two runs of one file have one name, so they cannot be in one survey.
            yield from _ended(ready, growing, traces, size)
            ready, growing, traces, shots = [], [], 0, 0
        growing.append(record)
        traces, shots = traces + len(record.headers), shots + record.headers["shot"].nunique()
        if traces >= size and shots >= MIN_SHOTS:
            if ready:
                yield [*ready]
            ready, growing, traces, shots = growing, [], 0, 0
    yield from _ended(ready, growing, traces, size)


def _ended(
    ready: list[Record], growing: list[Record], traces: int, size: int
) -> Iterator[list[Content]]:
    apart = traces >= max(size, sum(len(record.headers) for record in ready)) / 2
    for group in (ready, growing) if apart else (ready + growing,):
        if group:
            yield [*group]
