"""Station lists, which place distances along a line on the ground."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from fbpick.core.errors import InputError
from fbpick.core.table import RECEIVER, SOURCE
from fbpick.core.types import PathLike
from fbpick.io.geometry.table import (
    refuse_degrees,
)
from fbpick.io.text import read_numbers, refuse_rows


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
    distance, elevations = values[:, 0], values[:, -1]
    station_xy = values[:, 1:3] if rows.shape[1] == 4 else np.outer(distance, [1, 0])
    refuse_degrees(path, station_xy)
    seismic = headers[~headers["auxiliary"]]
    if np.ptp(np.nan_to_num(seismic["receiver_y"])) > 0:
        raise InputError(f"{path}: this places distances along a line, but the receivers have y")
    spread = seismic["receiver_x"].dropna()
    overshoot = np.maximum(distance[0] - spread, spread - distance[-1])
    if (overshoot > 0.1 * np.ptp(distance)).any():
        raise InputError(
            f"{path}: it covers {distance[0]:g} to {distance[-1]:g} m, but the receivers lie from "
            f"{spread.min():g} to {spread.max():g} m"
        )
    for names in (SOURCE, RECEIVER):
        along = headers[names[0]].to_numpy()
        xy = make_interp_spline(distance, station_xy, k=1)(along)
        headers[names] = np.column_stack([xy, np.interp(along, distance, elevations)]).round(6)
