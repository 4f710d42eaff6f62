"""A survey: record files read lazily, a shot at a time."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.core.keywords import changed_fields, public
from fbpick.core.table import POSITIONS, SOURCE, SOURCE_DEPTH, endpoints, looks_like_degrees
from fbpick.core.types import PathLike
from fbpick.io.geometry.spread import apply_spread
from fbpick.io.geometry.sps import apply_sps, is_sps
from fbpick.io.geometry.stations import apply_stations
from fbpick.io.geometry.table import HOW_TO_SUPPLY, apply_table
from fbpick.io.geometry.upholes import apply_upholes
from fbpick.io.options import READ_OPTIONS, HeaderKeywords, ReadOptions
from fbpick.io.records.discovery import open_record, open_records
from fbpick.io.records.memory import IN_MEMORY, record_of_gather
from fbpick.io.records.record import Record, SampleReaders
from fbpick.io.records.segy_editing import refuse_overwriting
from fbpick.runtime.scratch import Scratch

log = logging.getLogger(__name__)


@public(READ_OPTIONS)
class Survey:
    """The shots of a record file, or of a folder of them. Samples are read only when asked for.

    ``survey[i]`` is the `Gather` of shot ``i + 1``, and iteration gives every gather in turn.
    Auxiliary traces have rows in ``headers``, but are in no gather.

    Parameters
    ----------
    path : path
        A record file, a folder of them, or a folder that holds ``records/``.

    Attributes
    ----------
    headers : pandas.DataFrame
        A row for each trace: ``file``, ``shot``, ``channel``, the positions, ``first_sample_s``,
        ``dt_s`` and ``auxiliary``.

    Examples
    --------
    >>> survey = fbpick.Survey("line-7/")
    >>> len(survey), survey[0].traces.shape
    (7, (23, 800))
    """

    def __init__(
        self, path: PathLike, geometry: PathLike | None = None, **options: Unpack[HeaderKeywords]
    ) -> None:
        reading = ReadOptions(geometry, **options)
        self._set_up(Path(path), reading, open_records(Path(path), reading))

    def _set_up(self, path: Path, reading: ReadOptions, records: list[Record]) -> None:
        self.path, self.reading = path, reading
        self.records = {record.path.name: record for record in records}
        for note in dict.fromkeys(n for record in self.records.values() for n in record.notes):
            if self.reading.strict and "cut short" in note:
                raise InputError(f"{self.path}: {note.partition(';')[0]}")
            log.warning("%s: %s", self.path, note)
        self.headers = pd.concat(map(_trace_table, self.records.values()), ignore_index=True)
        self._number_shots([])
        self._apply_geometry()
        seismic = self.headers[~self.headers["auxiliary"]]
        self._rows = [np.asarray(rows) for rows in seismic.groupby("shot").groups.values()]

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Gather]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Gather:
        return self.readers.gather(self.shot(index))

    def shot(self, index: int) -> pd.DataFrame:
        """The `headers` of gather ``index``."""
        return self.headers.iloc[self._rows[index]]

    @cached_property
    def readers(self) -> SampleReaders:
        """Readers of the samples. They hold no headers, so they are cheap to send to workers."""
        return SampleReaders({n: (r.path, r.n_samples, r.read) for n, r in self.records.items()})

    def rows(self, index: int) -> np.ndarray:
        """The rows of `headers` that gather ``index`` is made of."""
        return self._rows[index]

    def beside(self, name: str) -> Path | None:
        """The survey folder's file of that name, if there is one."""
        return self.path / name if (self.path / name).is_file() else None

    def refuse_as_output(self, path: PathLike) -> None:
        """Raise if a file to be written is one of the records, or would become one."""
        for record in self.records.values():
            refuse_overwriting(record.path, path)
            if self.path.is_dir() and Path(path).resolve().parent == record.path.resolve().parent:
                raise InputError(f"{path}: it would be read as one of the records; write elsewhere")

    def with_samples(self, samples: Scratch) -> Survey:
        """This survey with other samples: a row for each of the `headers`."""

        def read(first: int, count: int, traces: np.ndarray) -> np.ndarray:
            return samples.get(first + traces)[:, :count]

        survey, first = copy(self), 0
        survey.records = {}
        vars(survey).pop("readers", None)
        for name, record in self.records.items():
            survey.records[name] = replace(record, read=partial(read, first, record.n_samples))
            first += len(record.headers)
        return survey

    def require_positions(self) -> None:
        """Raise, saying how to supply them, unless every seismic trace has its positions."""
        seismic = self.headers[~self.headers["auxiliary"]]
        unknown = seismic[POSITIONS].isna().any(axis=1)
        if unknown.any():
            record = self.records[seismic["file"][unknown].iloc[0]]
            raise InputError(
                f"{record.path}: no usable source and receiver positions: "
                f"{_why_no_positions(record)}. {HOW_TO_SUPPLY}"
            )

    def _number_shots(self, more_keys: list[str]) -> None:
        groups = self.headers.groupby(["file", "shot", *more_keys], sort=False, dropna=False)
        self.headers["shot"] = groups.ngroup() + 1

    def _apply_geometry(self) -> None:
        """Override the headers with the geometry and timing that the read options give."""
        headers, reading = self.headers, self.reading
        spread = reading.spacing is not None or reading.shots is not None
        header_z = headers["source_z"].copy()
        default_table = None if spread or reading.stations else self.beside("geometry.csv")
        geometry = reading.geometry or default_table
        if geometry is not None and is_sps(geometry):
            apply_sps(headers, geometry)
        elif geometry is not None:
            apply_table(headers, geometry, whole_survey=self.path.is_dir())
            if not headers["auxiliary"].any():
                self._number_shots(SOURCE)
        if spread:
            apply_spread(headers, self.path, reading)
        if reading.stations is not None:
            self.require_positions()
            apply_stations(headers, reading.stations)
        if SOURCE_DEPTH in headers:
            # The headers' depths go with their elevations.
            headers[SOURCE_DEPTH] = headers[SOURCE_DEPTH].where(
                headers["source_z"] == header_z, 0.0
            )
        if reading.upholes is not None:
            apply_upholes(headers, reading.upholes)
        elif (upholes := self.beside("upholes.csv")) is not None:
            try:
                apply_upholes(headers, upholes)
            except InputError as error:
                log.warning("%s, so it is not used", error)
        if reading.first_sample is not None:
            headers["first_sample_s"] = reading.first_sample
        headers.loc[headers["auxiliary"], POSITIONS] = np.nan


Records: TypeAlias = PathLike | Survey | Gather | Sequence[Gather]


def open_survey(records: Records, reading: ReadOptions | None = None) -> Survey:
    """Return the survey at a path, the survey of some gathers, or a survey that is open already."""
    reading = reading or ReadOptions()
    if isinstance(records, str | os.PathLike):
        return Survey(records, **vars(reading))
    given = changed_fields(reading)
    if isinstance(records, Survey):
        if given:
            raise InputError(
                f"{records.path}: this survey is open already, so give {', '.join(given)} to "
                "fbpick.Survey when you open it"
            )
        return records
    gathers: Sequence[Any] = records if isinstance(records, Sequence) else [records]
    if not gathers or not all(isinstance(gather, Gather) for gather in gathers):
        raise TypeError(f"a path, a Survey or gathers are needed, not {type(records).__name__}")
    for name in given.keys() & {"header_bytes", "units", "dt"}:
        raise InputError(f"{name} says how to read files, so it does not go with a gather")
    survey = Survey.__new__(Survey)
    wrapped = [record_of_gather(gather, f"gather-{n}") for n, gather in enumerate(gathers, 1)]
    survey._set_up(Path("<gathers>"), reading, wrapped)
    return survey


def with_gathers(survey: Survey, indices: list[int], readers: SampleReaders) -> Survey:
    """Return the survey with all its headers, but only some gathers, which ``readers`` reads."""
    fewer = copy(survey)
    fewer._rows, fewer.readers = [survey.rows(index) for index in indices], readers
    return fewer


def in_memory(survey: Survey) -> bool:
    """Whether a survey was made from gathers, and so has no files."""
    return any(record.format == IN_MEMORY for record in survey.records.values())


def fingerprint(survey: Survey) -> list[object]:
    """Return values that change whenever a survey's headers or samples do."""
    if in_memory(survey):
        return [survey.headers, *(gather.traces for gather in survey)]
    files = [record.path for record in survey.records.values()]
    return [survey.headers, *((f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files)]


def with_absolute_paths(survey: Survey) -> Survey:
    """Return the survey as a worker in another directory can read it."""
    if survey.path.is_absolute() or in_memory(survey):
        return survey
    moved = copy(survey)
    vars(moved).pop("readers", None)
    moved.path = survey.path.absolute()
    moved.records = {
        name: open_record(record.path.absolute(), survey.reading) or record
        for name, record in survey.records.items()
    }
    return moved


def _why_no_positions(record: Record) -> str:
    if record.why_no_positions:
        return record.why_no_positions
    seismic = ~record.headers["auxiliary"].to_numpy()
    sources, receivers = (points[seismic] for points in endpoints(record.headers))
    if not np.isfinite([sources, receivers]).all():
        return "its headers lack them"
    if not np.ptp(receivers, axis=0).any() and (len(receivers) > 1 or not receivers.any()):
        return "its headers put every receiver at one point"
    return "its positions look like longitude and latitude" if looks_like_degrees(receivers) else ""


def _trace_table(record: Record) -> pd.DataFrame:
    table = record.headers.copy()
    table.insert(0, "file", record.path.name)
    table.insert(1, "channel", np.arange(1, len(table) + 1))
    if _why_no_positions(record):
        table[POSITIONS] = np.nan
    return table
