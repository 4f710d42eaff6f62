"""Pick tables on disk: our CSV, and `.sgt`."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.sgt import looks_like_sgt, read_sgt, write_sgt
from fbpick.io.text import read_lines, read_table, refuse_rows, require_whole, write_table
from fbpick.table import POSITIONS, STATUSES, TRIGGER, complete

PICK_SUFFIXES = (".csv", ".sgt")
_NUMERIC = ["shot", "channel", *POSITIONS, "time_s", "sigma_s", TRIGGER, "predicted_s"]


def read_picks(path: PathLike) -> pd.DataFrame:
    """Read a pick table from CSV or from pyGIMLi's ``.sgt`` layout, told apart by content."""
    if Path(path).suffix.lower() == ".sgt" or looks_like_sgt(read_lines(path)[:100]):
        return read_sgt(path)
    table = read_table(path, ["time_s"], _NUMERIC)
    for name in {"shot", "channel"} & set(table):
        require_whole(path, table, name)
    if "status" in table:
        table["status"] = table["status"].str.lower().replace("", "picked")
        refuse_rows(path, ~table["status"].isin(STATUSES), f"status must be {', '.join(STATUSES)}")
    if "sigma_s" in table:
        refuse_rows(path, table["sigma_s"] < 0, "sigma_s cannot be negative")
    return complete(table)


def write_picks(table: pd.DataFrame, path: PathLike) -> None:
    """Write a pick table as ``.csv`` or ``.sgt``. The latter cannot hold rejected picks."""
    check_pick_suffix(path)
    (write_sgt if Path(path).suffix.lower() == ".sgt" else write_table)(table, path)


def check_pick_suffix(path: PathLike) -> None:
    """Raise unless picks can be written under this name."""
    if Path(path).suffix.lower() not in PICK_SUFFIXES:
        raise InputError(f"{path}: picks are written as {' or '.join(PICK_SUFFIXES)}")
