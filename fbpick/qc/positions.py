"""Elevations that are wrong on their face, and that no other positions would mend."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.findings import Finding, distinct, name_shots
from fbpick.core.table import POSITIONS, endpoints
from tomography.utils.arrays import median_spacing, unique_rows

# A wrong elevation matters if it is at least this many metres, and this many receiver intervals.
_MIN_ERROR, _MIN_ERROR_IN_STATIONS = 1.0, 0.5


def check_elevations(picks: pd.DataFrame) -> list[Finding]:
    """Find elevations that are out of scale, and shots beyond the last that was surveyed."""
    picks = picks.dropna(subset=POSITIONS)
    (sources, source), (stations, _) = map(unique_rows, endpoints(picks))
    level = unique_rows(stations[:, :2])[0]
    if len(level) < max(0.8 * len(stations), 6):
        return []
    spacing, tree = median_spacing(level), KDTree(stations[:, :2])
    apart, beside = tree.query(stations[:, :2], 2)
    slopes = np.abs(stations[beside[:, 1], 2] - stations[:, 2]) / np.maximum(apart[:, 1], 1e-9)
    if np.median(slopes) > 2:
        # Receivers down a well are as steep, but their shots lie far off or on one level.
        far_off = np.ptp(sources[:, :2], axis=0).max() > 3 * np.ptp(level, axis=0).max()
        if far_off or np.ptp(sources[:, 2]) == 0:
            return []
        message = (
            f"The ground typically rises or falls {np.median(slopes):.0f} m for each metre along "
            "the line, so the elevations cannot be in the same unit as the distances."
        )
        action = "Check the elevations' unit or scalar, and give --geometry."
        return [Finding("units", message, action, serious=True)]

    distance, nearest = tree.query(sources[:, :2], min(6, len(stations)))
    least = max(_MIN_ERROR, _MIN_ERROR_IN_STATIONS * spacing)
    # A shot that has just the last receiver's elevation, though the ground slopes on towards it.
    reach = np.linalg.norm(stations[nearest, :2] - sources[:, None, :2], axis=2)
    last_z, inner_z = stations[nearest[:, 0], 2], stations[nearest[:, -1], 2]
    rise = (last_z - inner_z) / np.maximum(reach[:, -1] - reach[:, 0], spacing)
    error = rise * distance[:, 0]
    tolerance = np.minimum(0.011 + np.abs(rise) * spacing, 0.1 * np.abs(error))
    copied = np.abs(sources[:, 2] - last_z) < tolerance
    flat = copied & (distance[:, 0] > 3 * spacing) & (np.abs(error) > 2 * least)
    if not flat.any():
        return []
    wrong = picks[flat[source]]
    estimates = ", ".join(f"{z:.1f}" for z in (last_z + error)[flat][:6])
    message = (
        f"The topography ends before {name_shots(wrong)}, so the last known elevation was used "
        f"there. If the slope continues, the ground there is at {estimates} m, and the statics of "
        "those shots are wrong."
    )
    action = "Add the shot points to the topography."
    return [Finding("geometry", message, action, distinct(wrong["shot"]))]


def check_water(picks: pd.DataFrame) -> list[Finding]:
    """Find shots that all stand well above the receivers around them, as they do from a boat."""
    sources, receivers = (unique_rows(points)[0] for points in endpoints(picks))
    level = unique_rows(receivers[:, :2])[0]
    if len(level) < max(0.8 * len(receivers), 6):
        return []
    spacing = median_spacing(level)
    distance, nearest = KDTree(receivers[:, :2]).query(sources[:, :2], 3)
    among = distance[:, 0] <= spacing
    height = sources[among, 2] - receivers[nearest[among], 2].max(axis=1)
    if among.sum() < 2 or np.quantile(height, 0.4) < max(_MIN_ERROR, 0.2 * spacing):
        return []
    message = (
        f"The shots stand about {np.median(height):.1f} m above the receivers around them, so the "
        "model has ground where there can only be water or air."
    )
    action = "If the receivers are under water, give --water-level. Otherwise check the elevations."
    return [Finding("geometry", message, action, serious=True)]
