"""Geometry tables, which have a row for every trace."""

import logging

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import (
    CRS,
    NOT_CHOSEN,
    OTHER_COMPONENT,
    POSITIONS,
    SOURCE_DEPTH,
    TRACE,
    UPHOLE,
    endpoints,
)
from fbpick.core.types import PathLike
from fbpick.io.files import portable_name
from fbpick.io.geometry.placement import Placement, refuse_degrees
from fbpick.io.headings import POINT_NAMES
from fbpick.io.text import read_table, refuse_rows, require_whole

log = logging.getLogger(__name__)

_NAMES = {
    f"{end}_{axis}": " ".join(
        f"{e}_{word}" for e in (end, other) for word in (axis, *words.split())
    )
    for end, other in (("source", "shot"), ("receiver", "geophone"))
    for axis, words in POINT_NAMES.items()
}
_OPTIONAL = ["first_sample_s", SOURCE_DEPTH, UPHOLE]
USE = "use"
HOW_TO_SUPPLY = (
    "Give the positions with --spacing and --shots, or with --geometry FILE. That file may be an "
    "observer's log (together with --stations or --spacing), an SPS relation file, or a table with "
    "the columns file,channel,source_x,source_z,receiver_x,receiver_z (metres). The command fbpick "
    "geometry writes such a table for you to fill in"
)


def read_geometry(path: PathLike, placement: Placement) -> pd.DataFrame:
    """Positions, whether to ``use`` each trace, and any other values, by file and channel."""
    places = [f"{end}_x|{end}_longitude" for end in ("source", "receiver")]
    required = [*TRACE, *places, "source_z", "receiver_z"]
    table = read_table(path, required, ["channel", USE, *_NAMES, *_OPTIONAL], _NAMES)
    require_whole(path, table, "channel")
    refuse_rows(path, table["channel"] < 1, "channel numbers must count from 1")
    table[USE] = table.get(USE, 1) != 0
    portable = {name: portable_name(name) for name in table["file"].unique()}
    table["file"] = table["file"].map(portable)
    angles = {"source_longitude": "source_x", "source_latitude": "source_y"}
    angles |= {"receiver_longitude": "receiver_x", "receiver_latitude": "receiver_y"}
    x_columns = {"source_x", "receiver_x"}
    in_degrees = set(angles) <= set(table) and not x_columns & set(table)
    table = table.rename(columns=angles) if in_degrees else table
    if ("source_y" in table) != ("receiver_y" in table) or not x_columns <= set(table):
        raise InputError(
            f"{path}: the sources and the receivers must have the same coordinates: x alone, x and "
            "y, or longitude and latitude"
        )
    if "source_y" not in table:
        table = table.assign(source_y=0.0, receiver_y=0.0)
    for name in POSITIONS:
        refuse_rows(path, table[name].isna() & table[USE], f"{name} is blank")
    if in_degrees:
        placement.project_ends(path, table)
    elif CRS in table and not placement.crs:
        placement.grid = str(table[CRS].iloc[0])
    table = table[[name for name in (*TRACE, *POSITIONS, USE, *_OPTIONAL) if name in table]]
    table = table.drop_duplicates()
    twice = table.duplicated(TRACE)
    refuse_rows(path, twice, "this file and channel are listed twice, with different values")
    cure = "name the columns source_longitude, source_latitude and so on"
    refuse_degrees(path, np.vstack(endpoints(table)), cure)
    if "first_sample_s" in table:
        refuse_rows(path, table["first_sample_s"].abs() > 9, "first_sample_s must be in seconds")
    return table.set_index(TRACE)


def apply_table(
    headers: pd.DataFrame, path: PathLike, geometry: pd.DataFrame, whole_survey: bool
) -> None:
    """Override the headers with a geometry table, in place."""
    traces = pd.MultiIndex.from_frame(headers[TRACE])
    listed = traces.isin(geometry.index)
    if "component" in headers and listed.any():
        # A table may choose a component by listing only that.
        others = ~headers["component"].isin(headers["component"][listed])
        headers.loc[others & (headers["excluded"] == ""), "excluded"] = OTHER_COMPONENT
    # Table and headers may be in different frames, so one never fills the other's gaps.
    missing = ~listed & (headers["excluded"] == "").to_numpy() & (headers.get("gain", 1) != 0)
    if missing.any():
        file, channel = traces[missing][0]
        raise InputError(
            f"{path}: the table has no row for {file}, channel {channel} ({missing.sum()} traces "
            "have no row). Add the rows, or leave those traces out with --channels"
        )
    if whole_survey and (unused := len(geometry) - listed.sum()) > 0:
        log.warning(f"{path}: {unused} row(s) match no trace, and are ignored")
    rows = geometry.reindex(traces).set_axis(headers.index)
    headers.loc[rows.pop(USE).eq(False) & (headers["excluded"] == ""), "excluded"] = NOT_CHOSEN
    if SOURCE_DEPTH in headers:
        # The headers' depths go with their elevations.
        headers[SOURCE_DEPTH] *= headers["source_z"] == rows["source_z"]
    for name, values in rows.items():
        headers[name] = values if name in POSITIONS else values.fillna(headers.get(name, 0.0))


def geometry_table(headers: pd.DataFrame, grid: str) -> pd.DataFrame:
    """The table that `read_geometry` would turn into these headers."""
    buried = [name for name in _OPTIONAL[1:] if name in headers and (headers[name] > 0).any()]
    table = headers[[*TRACE, *POSITIONS, "first_sample_s", *buried]].copy()
    if (headers["excluded"] != "").any():
        table[USE] = (headers["excluded"] == "").astype(int)
    return table.assign(**{CRS: grid}) if grid else table
