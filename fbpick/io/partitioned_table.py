"""A table that is too large to hold, as a folder of Parquet files of whole shots."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from fbpick.core.table import SOURCE_DEPTH, STACK, TRIGGER, UPHOLE
from fbpick.io.files import atomic_write
from fbpick.io.picks import is_lossless, write_picks
from fbpick.io.picks.parquet import write_parquet
from fbpick.io.text import csv_text

# The checks compare a partition's shots with one another, so it needs several.
MIN_SHOTS = 8
# What stands in a column that only other partitions have. Any other is left blank.
_ABSENT = {STACK: 0, TRIGGER: 0.0, UPHOLE: 0.0, SOURCE_DEPTH: 0.0, "use": 1}


@dataclass(frozen=True)
class PartitionedTable:
    """The ``count`` partitions of a table at one ``stage`` of the work. It holds no rows itself."""

    folder: Path
    stage: str
    count: int

    def at(self, stage: str) -> PartitionedTable:
        """The same partitions at another stage."""
        return replace(self, stage=stage)

    def path(self, number: int) -> Path:
        """The file of one partition."""
        return self.folder / f"{self.stage}-{number:05d}.parquet"

    def read(self, number: int) -> pd.DataFrame:
        """One partition, with the ``attrs`` that it was written with."""
        with self.path(number).open("rb") as stream:
            return pd.read_parquet(stream, engine="pyarrow")

    def write(self, number: int, table: pd.DataFrame, **attrs: Any) -> None:
        """Write one partition whole or not at all, with ``attrs`` of types that JSON holds."""
        # Parquet cannot hold a column of mixed types, which a user's own table may have.
        mixed = [n for n in table if infer_dtype(table[n]) in ("mixed", "mixed-integer")]
        table = table.astype(dict.fromkeys(mixed, str)) if mixed else table.copy(deep=False)
        table.attrs = attrs
        write_parquet(table, self.path(number))

    def __iter__(self) -> Iterator[pd.DataFrame]:
        """Each partition in turn, with the columns of them all."""
        import pyarrow.parquet

        paths = map(self.path, range(self.count))
        layouts = {tuple(pyarrow.parquet.read_schema(path).names): None for path in paths}
        columns = list(dict.fromkeys(n for names in sorted(layouts, key=len)[::-1] for n in names))
        for number in range(self.count):
            table = self.read(number)
            table.attrs = {}
            absent = {name: _ABSENT.get(name, np.nan) for name in columns if name not in table}
            yield table.assign(**absent)[columns]

    def whole(self) -> pd.DataFrame:
        """All the rows in memory."""
        return pd.concat(self, ignore_index=True)

    def export(self, path: Path, without: Iterable[str] = ()) -> None:
        """Write one file. Only a format other than CSV and Parquet needs all the rows at once."""
        tables = (table.drop(columns=list(without)) for table in self)
        if not is_lossless(path):
            return write_picks(pd.concat(tables, ignore_index=True), path)
        with atomic_write(path) as scratch:
            (_write_csv if path.suffix.lower() == ".csv" else _write_row_groups)(tables, scratch)
        return None


def whole_shots(tables: Iterable[pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    """Regroup a stream of rows into tables of about ``size`` rows, cut between shots.

    What is left at the end joins the last table, so fewer than one and a half times ``size`` rows
    are not cut at all. Where the rows are not in order of their shots, a shot is cut too.
    """
    held: list[pd.DataFrame] = []
    for table in tables:
        held.append(table)
        while sum(map(len, held)) >= 1.5 * size:
            rows = pd.concat(held, ignore_index=True) if len(held) > 1 else held[0]
            ahead = min(len(rows), 2 * MIN_SHOTS * size)
            cut = next_cut(
                rows[["shot", "source_x", "source_y"]].iloc[:ahead].to_numpy(float), size
            )
            if cut is None or len(rows) - cut < cut / 2:
                held = [rows]
                break
            yield rows.iloc[:cut].reset_index(drop=True)
            held = [rows.iloc[cut:]]
    if held:
        yield pd.concat(held, ignore_index=True)


def next_cut(shots: np.ndarray, size: int) -> int | None:
    """The first row from ``size`` on that begins a shot, after enough of them; None if none does.

    ``shots`` has each row's shot and that shot's position. Repeated blows at one point are kept
    together if that takes no more than half as many rows again.
    """
    changes = np.diff(np.nan_to_num(shots), axis=0) != 0
    starts = np.flatnonzero(changes[:, 0])[MIN_SHOTS - 1 :] + 1
    starts = starts[starts >= size]
    if not len(starts):
        return None
    moved = starts[changes[starts - 1, 1:].any(axis=1) & (starts <= 1.5 * starts[0])]
    return int(moved[0] if len(moved) else starts[0])


def _write_csv(tables: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate(tables):
            if len(table) or not number:
                file.write(csv_text(table, number == 0))


def _write_row_groups(tables: Iterable[pd.DataFrame], path: Path) -> None:
    import pyarrow.parquet

    groups = (pyarrow.Table.from_pandas(table, preserve_index=False) for table in tables)
    first = next(groups)
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for group in groups:
            writer.write_table(group.cast(first.schema))
