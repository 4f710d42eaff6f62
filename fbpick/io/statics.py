"""Tables of statics, as `statics` and `residual-statics` write them."""

import os

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.types import StaticsTables
from fbpick.io.text import load_table, refuse_rows

KINDS = ("source", "receiver")
_REQUIRED, _NUMERIC = ["x", "kind", "static_s"], ["x", "y", "static_s", "datum_z"]
# No static is this large, in seconds, so a larger one is in milliseconds.
_MAX_STATIC = 2.0


def read_statics(tables: StaticsTables) -> list[tuple[pd.DataFrame, str]]:
    """Each table, and what to call it in messages."""
    found = []
    for source in [tables] if isinstance(tables, str | os.PathLike | pd.DataFrame) else tables:
        table, name = load_table(source, _REQUIRED, _NUMERIC, "the table of statics")
        kind = table["kind"].astype(str).str.strip().str.lower()
        table = table.assign(y=table.get("y", 0.0), kind=kind)
        refuse_rows(name, ~kind.isin(KINDS), "kind must be source or receiver")
        missing = ~np.isfinite(table[["x", "y", "static_s"]]).all(axis=1)
        refuse_rows(name, missing, "x, y and static_s must all be numbers")
        refuse_rows(name, table["static_s"].abs() > _MAX_STATIC, "static_s must be in seconds")
        if lacking := set(KINDS) - set(kind):
            raise InputError(
                f"{name}: the table has no {min(lacking)} statics; it needs rows of both kinds, "
                "source and receiver"
            )
        found.append((table, name))
    return found
