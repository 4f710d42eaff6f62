"""Opening a labelled survey a part at a time, so that neither it nor its labels are held whole."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS, TRACE, TRIGGER, is_elsewhere
from fbpick.core.types import Picks
from fbpick.io.labels import (
    first_breaks,
    label_file,
    labels_in_records,
    labels_of_rows,
    read_labels,
    within_traces,
)
from fbpick.io.matching import has_two_times, look_up, names_the_shots
from fbpick.io.partitioning import NeedsAllHeaders, open_in_parts
from fbpick.io.picks import is_lossless, read_in_batches
from fbpick.io.survey import Survey, with_one_component


def labelled_parts(
    path: Path,
    reading: Read,
    wave: str,
    picks: Picks | None,
    byte: int | str | None,
    unit_s: float,
    size: int,
) -> Iterator[tuple[Survey, np.ndarray]]:
    """Yield surveys of about ``size`` traces, each with what `read_labels` gives.

    Raises
    ------
    NeedsAllHeaders
        At any point, if the survey cannot be opened in parts, or if its labels are in a table that
        does not simply name their files and channels.
    """
    parts = (with_one_component(part, wave) for part in open_in_parts(path, reading, size, []))
    firsts = list(islice(parts, 2))
    if len(firsts) == 1:
        yield firsts[0], read_labels(firsts[0], picks, byte, unit_s)
    elif (picks := label_file(firsts[0], picks, byte)) is None:
        for part in chain(firsts, parts):
            yield part, within_traces(part, labels_in_records(part, byte, unit_s), str(path))
    elif isinstance(picks, pd.DataFrame) or not is_lossless(picks):
        raise NeedsAllHeaders
    else:
        with TemporaryDirectory() as folder:
            table = _SpilledTable(Path(picks), Path(folder), size)
            for part in chain(firsts, parts):
                yield part, within_traces(part, table.labels_of(part), str(picks))
            if table.unmatched:
                raise NeedsAllHeaders


class _SpilledTable:
    """A table's first breaks in batches on disk, with the channels that each has of each file."""

    def __init__(self, path: Path, folder: Path, size: int) -> None:
        self.batches, self.unmatched, self.has_shots = dict[Path, pd.DataFrame](), 0, False
        try:
            for number, table in enumerate(read_in_batches(path, None, size)):
                if "channel" not in table.attrs["numbers"]:
                    raise NeedsAllHeaders
                self.has_shots = "shot" in table.attrs["numbers"]
                table = first_breaks(table, str(path))
                table = table.filter([*TRACE, "shot", *POSITIONS, "time_s", TRIGGER])
                table.to_pickle(folder / str(number))
                self.batches[folder / str(number)] = _spans(table)
                self.unmatched += len(table)
        except InputError as error:
            # The reader of whole tables takes more kinds of file, or else says what is wrong.
            raise NeedsAllHeaders from error

    def labels_of(self, part: Survey) -> np.ndarray:
        headers, labels = part.headers, np.full(len(part.headers), np.nan)
        ours = _spans(headers)
        for file, spans in self.batches.items():
            a, b = spans.align(ours, "inner")
            if not ((a["min"] <= b["max"]) & (b["min"] <= a["max"])).any():
                continue
            table = pd.read_pickle(file)
            rows = look_up(headers[TRACE], table[TRACE])
            table, rows = table[rows >= 0], rows[rows >= 0]
            if (
                has_two_times(headers, table, rows)
                or np.isfinite(labels[rows]).any()
                or is_elsewhere(table, headers.iloc[rows]).sum() > len(rows) / 2
                or (self.has_shots and not names_the_shots(headers, table, rows))
            ):
                raise NeedsAllHeaders
            labels = np.fmin(labels, labels_of_rows(part, table, rows))
            self.unmatched -= len(rows)
        return labels


def _spans(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby("file")["channel"].agg(["min", "max"])
