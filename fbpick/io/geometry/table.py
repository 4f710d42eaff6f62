"""Geometry tables, which have a row for every trace."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS, TRACE, endpoints, looks_like_degrees
from fbpick.core.types import PathLike
from fbpick.io.text import read_table, refuse_rows, require_whole

log = logging.getLogger(__name__)

_REQUIRED = [*TRACE, "source_x", "source_z", "receiver_x", "receiver_z"]
HOW_TO_SUPPLY = (
    f"Give --geometry FILE, a CSV table with the columns {','.join(_REQUIRED)} (metres) or an SPS "
    "relation file; or give --spacing and --shots"
)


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
    refuse_degrees(path, np.vstack(endpoints(table)))
    if "first_sample_s" in table:
        refuse_rows(path, table["first_sample_s"].abs() > 9, "first_sample_s must be in seconds")
    return table.set_index(TRACE)


def apply_table(headers: pd.DataFrame, path: PathLike, whole_survey: bool) -> None:
    """Override the headers with a geometry table, in place."""
    geometry = read_geometry(path)
    traces = pd.MultiIndex.from_frame(headers[TRACE])
    # Table and headers may be in different frames, so one never fills the other's gaps.
    missing = ~traces.isin(geometry.index) & ~headers["auxiliary"].to_numpy()
    if missing.any():
        file, channel = traces[missing][0]
        raise InputError(
            f"{path}: no row for {file}, channel {channel} ({missing.sum()} traces lack one)"
        )
    if whole_survey and len(geometry) > len(headers):
        log.warning("%s: %d row(s) match no trace", path, len(geometry) - len(headers))
    for name, values in geometry.reindex(traces).items():
        headers[name] = np.where(values.isna(), headers[name], values)


def refuse_degrees(path: PathLike, points: np.ndarray) -> None:
    """Raise if positions are longitude and latitude."""
    if looks_like_degrees(points):
        raise InputError(f"{path}: these look like longitude and latitude; project them to metres")
