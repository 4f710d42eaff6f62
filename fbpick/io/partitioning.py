"""Cutting a large survey, or its picks, into partitions of whole shot points."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.config.read import DEGREES, Read
from fbpick.core.findings import Finding
from fbpick.core.table import SOURCE
from fbpick.io.records.discovery import (
    Content,
    TraceFile,
    contents_of,
    open_run,
    recognise,
    sort_contents,
)
from fbpick.io.records.record import Record
from fbpick.io.survey import Survey, survey_of, with_headers

# The checks compare a partition's shot points with one another, so it needs several.
_MIN_POINTS = 8
# These options place the traces from notes that describe the survey as a whole.
_NOTES = ("geometry", "stations", "spacing", "shots", "upholes", "shot_times", "taped")


class NeedsAllHeaders(Exception):
    """The survey cannot be opened a part at a time."""


def whole_shots(tables: Iterable[pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    """Regroup a stream of rows into tables of about ``size`` rows, cut between shot points.

    What is left at the end joins the last table, so fewer than one and a half times ``size`` rows
    are not cut at all. Where the rows are not in order of their shots, a shot is cut too.
    """
    held: list[pd.DataFrame] = []
    for table in tables:
        held.append(table)
        while sum(map(len, held)) >= 1.5 * size:
            rows = pd.concat(held, ignore_index=True) if len(held) > 1 else held[0]
            cut = _next_cut(rows[: 8 * _MIN_POINTS * size], size)
            if cut is None or len(rows) - cut < cut / 2:
                held = [rows]
                break
            yield rows.iloc[:cut].reset_index(drop=True)
            held = [rows.iloc[cut:]]
    if held:
        yield pd.concat(held, ignore_index=True)


def _point_starts(rows: pd.DataFrame) -> np.ndarray:
    """The rows that begin a shot at a new place. Repeated blows are one shot point."""
    places = rows[SOURCE[:2]].groupby(rows["shot"]).transform("first").to_numpy(float)
    moved = (np.diff(places, axis=0) != 0).any(axis=1)
    return np.flatnonzero(moved & (np.diff(rows["shot"]) != 0)) + 1


def _next_cut(rows: pd.DataFrame, size: int) -> int | None:
    """The first row from ``size`` on that begins a shot point, after enough of them; or None."""
    starts = _point_starts(rows)[_MIN_POINTS - 1 :]
    return next(iter(starts[starts >= size].tolist()), None)


def cut_survey(survey: Survey, size: int) -> Iterator[Survey]:
    """Yield parts of about ``size`` traces of a survey that is open already."""
    headers = survey.headers
    if not headers["shot"].is_monotonic_increasing:
        headers = headers.sort_values("shot", kind="stable")
    for rows in whole_shots([headers], size) if size else [headers]:
        yield survey if len(rows) == len(headers) else with_headers(survey, rows)


def open_in_parts(path: Path, reading: Read, size: int, skipped: list[Finding]) -> Iterator[Survey]:
    """Yield surveys of about ``size`` traces, holding the headers of only a few at once.

    The damaged records that are passed over are added to ``skipped``.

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
    for contents in _grouped(_contents(path, reading, size, skipped), size):
        records, segments = sort_contents(path, contents)
        if segments or any(record.unit == DEGREES for record in records):
            raise NeedsAllHeaders
        part = survey_of(path, reading, records)
        part.headers["shot"] += shots_before
        shots_before = int(part.headers["shot"].max())
        yield part


def _contents(path: Path, reading: Read, size: int, skipped: list[Finding]) -> Iterator[Record]:
    for found in contents_of(path, partial(_open_unless_large, reading, size), reading, skipped):
        if isinstance(found, list):
            raise NeedsAllHeaders
        yield from _runs_of_shots(found, reading, size) if isinstance(found, TraceFile) else [found]


def _open_unless_large(reading: Read, size: int, path: Path) -> Content | TraceFile | None:
    found = recognise(path, reading)
    is_small = isinstance(found, TraceFile) and len(found) < 1.5 * size
    return open_run(found, reading) if isinstance(found, TraceFile) and is_small else found


def _runs_of_shots(file: TraceFile, reading: Read, size: int) -> Iterator[Record]:
    """Cut a file between its shots. A shot that is in two runs shows that it is not sorted."""
    first, count, seen = 0, len(file), set[bytes]()
    while first < count:
        cut, ahead = None, size + size // 4
        while cut is None and first + ahead < count:
            headers = open_run(file, reading, range(first, first + ahead)).headers
            cut, ahead = _next_cut(headers, size), 2 * ahead
        last = count if cut is None or count - first - cut < cut / 2 else first + cut
        record = open_run(file, reading, range(first, last))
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
    """Gather records until they have enough traces and shot points. A small rest joins the last."""
    ready: list[Record] = []
    growing: list[Record] = []
    traces = points = 0
    place = np.full(2, np.nan)
    for record in records:
        sources = record.headers.loc[~record.headers["auxiliary"], SOURCE[:2]].to_numpy(float)
        is_new_point = not np.array_equal(sources[:1].ravel(), place)
        if record.first_trace:
            # Two runs of one file have one name, so they cannot be in one survey.
            yield from _ended(ready, growing, traces, size)
            ready, growing, traces, points = [], [], 0, 0
        elif is_new_point and traces >= size and points >= _MIN_POINTS:
            if ready:
                yield [*ready]
            ready, growing, traces, points = growing, [], 0, 0
        growing.append(record)
        traces, place = traces + len(record.headers), sources[-1:].ravel()
        points += is_new_point + len(_point_starts(record.headers))
    yield from _ended(ready, growing, traces, size)


def _ended(
    ready: list[Record], growing: list[Record], traces: int, size: int
) -> Iterator[list[Content]]:
    apart = traces >= max(size, sum(len(record.headers) for record in ready)) / 2
    for group in (ready, growing) if apart else (ready + growing,):
        if group:
            yield [*group]
