"""The geometry table, which overrides the positions and delays in the headers."""

from __future__ import annotations

import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.text import read_table, refuse_rows, require_whole
from fbpick.table import POSITIONS, TRACE

_REQUIRED = [*TRACE, "source_x", "source_z", "receiver_x", "receiver_z"]
HOW_TO_SUPPLY = f"Give --geometry FILE, a CSV table with the columns {','.join(_REQUIRED)} (metres)"


def read_geometry(path: PathLike) -> pd.DataFrame:
    """Positions, and ``first_sample_s`` if given, indexed by file and channel."""
    values = [*POSITIONS, "first_sample_s"]
    table = read_table(path, _REQUIRED, ["channel", *values])
    require_whole(path, table, "channel")
    refuse_rows(path, table["channel"] < 1, "channels count from 1")
    if ("source_y" in table) != ("receiver_y" in table):
        raise InputError(f"{path}: give both source_y and receiver_y, or neither")
    if "source_y" not in table:
        table = table.assign(source_y=0.0, receiver_y=0.0)
    for name in POSITIONS:
        refuse_rows(path, table[name].isna(), f"{name} is blank")
    table = table[[name for name in TRACE + values if name in table]].drop_duplicates()
    refuse_rows(path, table.duplicated(TRACE), "this trace already has a different row")
    return table.set_index(TRACE)
