"""Tables of horizons that were picked on a stack."""

import numpy as np
import pandas as pd

from fbpick.core.types import Picks
from fbpick.io.text import load_table, refuse_rows

_REQUIRED, _NUMERIC = ["horizon", "x", "time_s"], ["x", "y", "time_s"]


def read_horizons(source: Picks) -> tuple[pd.DataFrame, str]:
    """The rows of ``horizon``, ``x``, ``y`` and ``time_s``, and what to call them in messages."""
    table, name = load_table(source, _REQUIRED, _NUMERIC, "the table of horizons")
    table = table.assign(y=table.get("y", 0.0), horizon=table["horizon"].astype(str))
    missing = ~np.isfinite(table[_NUMERIC]).all(axis=1)
    refuse_rows(name, missing, "x, y and time_s must all be numbers")
    refuse_rows(name, ~table["time_s"].between(0, 30), "time_s must be in seconds")
    return table[["horizon", *_NUMERIC]], name
