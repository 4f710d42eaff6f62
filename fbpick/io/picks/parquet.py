"""Pick tables in Parquet, through pyarrow."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError, require_extra
from fbpick.core.types import PathLike
from fbpick.io.files import atomic_write, require_file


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
    try:
        with require_file(path).open("rb") as stream:
            table = pd.read_parquet(stream, engine="pyarrow")
        table = table.astype({name: float for name in table if name in numeric})
    except (ValueError, TypeError, OSError, NotImplementedError) as error:
        raise InputError(f"{path}: not a readable table of picks ({error})") from error
    if not set(one_of) & set(table):
        raise InputError(f"{path}: it has no column {' or '.join(one_of)}")
    if np.isinf(table[[name for name in table if name in numeric]]).any(axis=None):
        raise InputError(f"{path}: some of its numbers are infinite")
    if "status" in table:
        table["status"] = table["status"].astype(object).fillna("").astype(str)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def write_parquet(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table atomically."""
    with atomic_write(path) as scratch:
        table.to_parquet(scratch, engine="pyarrow", index=False)
