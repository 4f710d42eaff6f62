"""From the pick table to the traveltime data that `tomography` takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fbpick.core.table import (
    POSITIONS,
    UPHOLE,
    endpoints,
    is_kept,
    looks_like_degrees,
    pick_errors,
    traveltimes,
)
from tomography.errors import DataError
from tomography.geometry.data import TraveltimeData


def traveltime_data(table: pd.DataFrame, dimensions: int | None = None) -> TraveltimeData:
    """The kept picks, corrected for their triggers."""
    used = table[is_kept(table)]
    missing = [name for name in POSITIONS if used[name].isna().any() and "_y" not in name]
    if missing:
        raise DataError(
            f"some picks have no {', '.join(missing)}. An inversion needs positions in metres; "
            "pick again with --geometry, or fill in those columns"
        )
    if looks_like_degrees(np.vstack(endpoints(used))):
        raise DataError("the positions look like longitude and latitude; project them to metres")
    scatter, shared = pick_errors(used)
    times = TraveltimeData.of(*endpoints(used), traveltimes(used), scatter, dimensions)
    times = replace(times, shared_sigma=shared)
    return times.with_upholes(used[UPHOLE].to_numpy(float)) if UPHOLE in used else times
