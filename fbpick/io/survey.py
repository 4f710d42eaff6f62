"""A survey: record files read lazily, a shot at a time."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.gather import Gather
from fbpick.io.discovery import open_records
from fbpick.io.files import PathLike
from fbpick.io.geometry import HOW_TO_SUPPLY, apply_spread, apply_stations, apply_table
from fbpick.io.reading import Reading
from fbpick.io.record import Readers, Record
from fbpick.io.scratch import Scratch
from fbpick.io.segy_editing import refuse_overwriting
from fbpick.io.sps import apply_sps, is_sps
from fbpick.table import POSITIONS, SOURCE, ends, look_angular

log = logging.getLogger(__name__)


class Survey:
    """The shots of a record file, or of a folder of them. Samples are read only when asked for.

    ``survey[i]`` is the `Gather` of shot ``i + 1``, and iteration gives every gather in turn.
    Auxiliary traces have rows in ``headers``, but are in no gather.

    Args:
        path: A record file, a folder of them, or a folder that holds ``records/``.
        geometry: By default, ``geometry.csv`` in the folder if there is one.
        reading: The other options of `fbpick.io.reading.Reading`.

    Attributes:
        headers: A row a trace: ``file``, ``shot``, ``channel``, positions, ``first_sample_s``,
            ``dt_s`` and ``auxiliary``.
    """

    def __init__(self, path: PathLike, geometry: PathLike | None = None, **reading: Any) -> None:
        self.path, self.reading = Path(path), Reading(geometry, **reading)
        self.records = {r.path.name: r for r in open_records(self.path, self.reading)}
        for note in dict.fromkeys(n for record in self.records.values() for n in record.notes):
            if self.reading.strict and "cut short" in note:
                raise InputError(f"{self.path}: {note.partition(';')[0]}")
            log.warning("%s: %s", self.path, note)
        self.headers = pd.concat(map(_trace_table, self.records.values()), ignore_index=True)
        self._number_shots([])
        self._place()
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
    def readers(self) -> Readers:
        """The way to the samples without the headers, which is light enough to send to workers."""
        return Readers({n: (r.path, r.n_samples, r.read) for n, r in self.records.items()})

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

    def _place(self) -> None:
        """Override the headers with whatever the user has said."""
        headers, reading = self.headers, self.reading
        spread = reading.spacing is not None or reading.shots is not None
        own_table = None if spread or reading.stations else self.beside("geometry.csv")
        geometry = reading.geometry or own_table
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
        if reading.first_sample is not None:
            headers["first_sample_s"] = reading.first_sample
        headers.loc[headers["auxiliary"], POSITIONS] = np.nan


def _why_no_positions(record: Record) -> str:
    sources, receivers = ends(record.headers[~record.headers["auxiliary"]])
    if record.why_no_positions:
        return record.why_no_positions
    if not np.isfinite([sources, receivers]).all():
        return "its headers lack them"
    if not np.ptp(receivers, axis=0).any() and (len(receivers) > 1 or not receivers.any()):
        return "its headers put every receiver at one point"
    return "its positions look like longitude and latitude" if look_angular(receivers) else ""


def _trace_table(record: Record) -> pd.DataFrame:
    table = record.headers.copy()
    table.insert(0, "file", record.path.name)
    table.insert(1, "channel", np.arange(1, len(table) + 1))
    if _why_no_positions(record):
        table[POSITIONS] = np.nan
    return table
