"""Tables of firing times: which sources each blended record holds, and when they fired."""

import numpy as np
import pandas as pd

from fbpick.core.table import SOURCE
from fbpick.core.types import Firing
from fbpick.io.text import load_table, refuse_rows, require_whole

COLUMNS = ["record", *SOURCE, "delay_s"]


def read_firing(source: Firing) -> tuple[pd.DataFrame, str]:
    """The table, and what to call it in messages. Only ``source_y`` may be left out."""
    needed = [name for name in COLUMNS if name != "source_y"]
    table, name = load_table(source, needed, COLUMNS, "the firing table")
    table = table.reindex(columns=COLUMNS, fill_value=0.0).astype(float)
    refuse_rows(name, ~np.isfinite(table).all(axis=1), "every cell needs a number")
    require_whole(name, table, "record")
    refuse_rows(name, table["record"] < 1, "record numbers must count from 1")
    refuse_rows(name, table["delay_s"] < 0, "delay_s cannot be negative")
    twice = table.duplicated(COLUMNS[:4])
    refuse_rows(name, twice, "this source is listed twice for the same record")
    return table.astype({"record": int}), name


def random_firing(
    sources: np.ndarray, fold: int, delays: tuple[float, float], seed: int
) -> pd.DataFrame:
    """Law's pattern: ``fold`` evenly spread sources per record, all but one at random delays."""
    n_records = -(-len(sources) // fold)
    firing_order, record = np.divmod(np.arange(len(sources)), n_records)
    delay = np.random.default_rng(seed).uniform(*delays, len(sources)).round(4) * (firing_order > 0)
    return pd.DataFrame(sources, columns=SOURCE).assign(record=record + 1, delay_s=delay)[COLUMNS]
