"""Positions from outside the headers: a geometry table, a regular spread, a list of stations."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.reading import Reading
from fbpick.io.text import read_numbers, read_table, refuse_rows, require_whole
from fbpick.table import POSITIONS, RECEIVER, SOURCE, TRACE, ends, look_angular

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
    _refuse_degrees(path, np.vstack(ends(table)))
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


def apply_spread(headers: pd.DataFrame, survey: PathLike, reading: Reading) -> None:
    """Put receivers at an even spacing, and shots where they are said to be, on level ground."""
    if reading.spacing is not None:
        place = (~headers["auxiliary"]).groupby(headers["shot"]).cumsum() - 1
        headers[RECEIVER] = np.outer(reading.first_receiver + reading.spacing * place, [1, 0, 0])
    if reading.shots is not None:
        if len(reading.shot_list) != headers["shot"].max():
            raise InputError(
                f"{survey}: {len(reading.shot_list)} shot position(s) were given for "
                f"{headers['shot'].max()} shots"
            )
        headers[SOURCE] = np.outer(np.array(reading.shot_list)[headers["shot"] - 1], [1, 0, 0])
    if headers[[*SOURCE[1:], *RECEIVER[1:]]][~headers["auxiliary"]].abs().max().max() > 0:
        raise InputError(f"{survey}: its headers have y or z, so give both --spacing and --shots")


def apply_stations(headers: pd.DataFrame, path: PathLike) -> None:
    """Turn distances along the line into positions, in place.

    Beyond the listed stations, the line runs straight on and the ground stays level.
    """
    rows = read_numbers(path).drop_duplicates()
    if rows.shape[1] not in (2, 4) or len(rows) < 2:
        raise InputError(
            f"{path}: two or more rows are needed, of distance and elevation, or of distance, x, "
            "y and elevation"
        )
    refuse_rows(path, rows.duplicated(0), "this distance already has a different row")
    values = rows.sort_values(0).to_numpy()
    distance, heights = values[:, 0], values[:, -1]
    plan = values[:, 1:3] if rows.shape[1] == 4 else np.outer(distance, [1, 0])
    _refuse_degrees(path, plan)
    seismic = headers[~headers["auxiliary"]]
    if np.ptp(np.nan_to_num(seismic["receiver_y"])) > 0:
        raise InputError(f"{path}: this places distances along a line, but the receivers have y")
    spread = seismic["receiver_x"].dropna()
    beyond = np.maximum(distance[0] - spread, spread - distance[-1])
    if (beyond > 0.1 * np.ptp(distance)).any():
        raise InputError(
            f"{path}: it covers {distance[0]:g} to {distance[-1]:g} m, but the receivers lie from "
            f"{spread.min():g} to {spread.max():g} m"
        )
    for names in (SOURCE, RECEIVER):
        along = headers[names[0]].to_numpy()
        level = make_interp_spline(distance, plan, k=1)(along)
        headers[names] = np.column_stack([level, np.interp(along, distance, heights)]).round(6)


def _refuse_degrees(path: PathLike, points: np.ndarray) -> None:
    if look_angular(points):
        raise InputError(f"{path}: these look like longitude and latitude; project them to metres")
