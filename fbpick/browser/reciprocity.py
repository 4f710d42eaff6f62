"""Reciprocal times, which the page draws as a guide: a wave takes as long from A to B as back."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.table import endpoints, is_kept, offsets, traveltimes
from fbpick.qc.traces import Curve
from tomography.utils.arrays import median_spacing, unique_rows


def reciprocal_times(picks: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """For one shot's rows: the pick with source and receiver the other way round, or NaN."""
    (sources, receivers), times = endpoints(picks), np.full(len(rows), np.nan)
    stations = unique_rows(receivers[rows])[0]
    if len(stations) < 3 or not np.isfinite([sources[rows], receivers[rows]]).all():
        return times
    max_distance = 0.75 * median_spacing(stations)
    to_source = np.linalg.norm(receivers - sources[rows[0]], axis=1)
    usable = is_kept(picks) & np.isfinite(sources[:, 0])
    nearby = np.flatnonzero(usable & (to_source <= max_distance))
    if len(nearby):
        # The moveout corrects for the small distance between each shot and its nearest receiver.
        both = picks.iloc[np.append(rows, nearby)]
        known = np.where(is_kept(both), traveltimes(both), np.nan)
        moveout = Curve.fit(offsets(both), known)(offsets(both))
        points = np.column_stack([sources[nearby], 0.1 * to_source[nearby]])
        distance, nearest = KDTree(points).query(np.pad(receivers[rows], [(0, 0), (0, 1)]))
        reduced = (traveltimes(both) - moveout)[len(rows) :]
        times = np.where(distance <= max_distance, moveout[: len(rows)] + reduced[nearest], np.nan)
    return times
