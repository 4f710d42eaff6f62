"""Pick tables in Parquet, through pyarrow."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import BinaryIO

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError, require_extra
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.writing import atomic_write


def require_pyarrow(path: PathLike) -> None:
    """Raise, saying how to get it, unless Parquet can be read and written."""
    require_extra("pyarrow", "parquet", f"{path}: Parquet")


def is_parquet(path: PathLike) -> bool:
    """Whether a file begins as Parquet does."""
    with require_file(path).open("rb") as stream:
        return stream.read(4) == b"PAR1"


def read_parquet(path: PathLike, one_of: Collection[str], numeric: Collection[str]) -> pd.DataFrame:
    """A table that has ``one_of`` some columns. The index counts its rows from 1."""
    require_pyarrow(path)
    with _reading(path) as stream:
        return _checked(path, pd.read_parquet(stream, engine="pyarrow"), one_of, numeric, 1)


def parquet_layout(path: PathLike) -> tuple[int, list[str]]:
    """The number of rows, and the names of the columns."""
    require_pyarrow(path)
    import pyarrow.parquet

    with _reading(path) as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        return file.metadata.num_rows, file.schema_arrow.names


def read_parquet_batches(
    path: PathLike, one_of: Collection[str], numeric: Collection[str], size: int
) -> Iterator[pd.DataFrame]:
    """Yield the same table ``size`` rows at a time."""
    import pyarrow.parquet

    with _reading(path) as stream:
        file, first = pyarrow.parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False), 1
        for batch in file.iter_batches(size, use_threads=False):
            yield _checked(path, batch.to_pandas(), one_of, numeric, first)
            first += len(batch)


@contextmanager
def _reading(path: PathLike) -> Iterator[BinaryIO]:
    try:
        with require_file(path).open("rb") as stream:
            yield stream
    except InputError:
        raise
    except (ValueError, TypeError, OSError, NotImplementedError) as error:
        raise InputError(f"{path}: not a readable table of picks ({error})") from error


def _checked(
    path: PathLike,
    table: pd.DataFrame,
    one_of: Collection[str],
    numeric: Collection[str],
    first: int,
) -> pd.DataFrame:
    table = table.astype({name: float for name in table if name in numeric})
    if not set(one_of) & set(table):
        raise InputError(f"{path}: it has no column {' or '.join(one_of)}")
    if np.isinf(table[[name for name in table if name in numeric]]).any(axis=None):
        raise InputError(f"{path}: some of its numbers are infinite")
    if "status" in table:
        table["status"] = table["status"].astype(object).fillna("").astype(str)
    return table.set_axis(pd.RangeIndex(first, first + len(table)))


def write_parquet(tables: Iterable[pd.DataFrame], path: PathLike) -> None:
    """Write tables with the same columns as the row groups of one file."""
    import pyarrow.parquet

    groups = (pyarrow.Table.from_pandas(table, preserve_index=False) for table in tables)
    first = next(groups)
    with (
        atomic_write(path) as scratch,
        pyarrow.parquet.ParquetWriter(scratch, first.schema) as file,
    ):
        for group in chain([first], groups):
            file.write_table(group.cast(first.schema))
