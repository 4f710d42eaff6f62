"""Positions that are wrong on their face: blank or invented elevations, and junk scalars."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.findings import Finding, distinct, name_numbers
from fbpick.core.table import POSITIONS, endpoints, offsets, traveltimes
from fbpick.qc.reasons import SHOT_IN_DOUBT, is_evidence
from tomography.utils.arrays import median_spacing, unique_rows

# A shot whose offset over time is this many times its neighbours', or as many times less, has a
# wrong scalar. A power of ten is the least that one can be wrong by.
_SCALE_RATIO = 5.0
# A wrong elevation matters if it is at least this many metres, and this many receiver intervals.
_MIN_ERROR, _MIN_ERROR_IN_STATIONS = 1.0, 0.5


def check_shot_scales(picks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, list[Finding]]:
    """Find shots whose positions are a power of ten out of scale with the rest.

    Returns the reason to set each row aside, its positions ``[row, 6]`` rescaled, and any finding.
    """
    reasons = np.full(len(picks), "", object)
    positions = picks[POSITIONS].to_numpy(float, copy=True)
    usable = is_evidence(picks) & (offsets(picks) > 0) & (traveltimes(picks) > 0)
    speeds = pd.Series(np.log10(offsets(picks)[usable] / traveltimes(picks)[usable]))
    by_shot = speeds.groupby(picks["shot"].to_numpy()[usable]).median()
    if len(by_shot) < 3:
        return reasons, positions, []
    # Bad picks change offset over time too, so the receivers must be out of scale as well.
    receivers, rows = endpoints(picks)[1], picks.groupby("shot").indices
    gaps = [np.linalg.norm(np.diff(receivers[rows[s], :2], axis=0), axis=1) for s in by_shot.index]
    steps = pd.Series([np.nanmedian(gap) if len(gap) else np.nan for gap in gaps], by_shot.index)
    step = np.log10(steps.where(steps > 0))
    powers, excess = (step - step.median()).round(), by_shot - by_shot.median()
    wrong = powers[(powers != 0) & (excess * np.sign(powers) > np.log10(_SCALE_RATIO))]
    if wrong.empty:
        return reasons, positions, []
    factor = 10 ** picks["shot"].map(wrong).fillna(0.0).to_numpy()
    reasons[factor != 1] = SHOT_IN_DOUBT
    positions[:, [0, 1, 3, 4]] /= factor[:, None]
    message = (
        f"The positions of {name_numbers('shot', wrong.index)} are {10 ** wrong.iloc[0]:g} times "
        "those of the other shots, as when a header's coordinate scalar is wrong."
    )
    action = "Correct the scalar, or give --geometry."
    return reasons, positions, [Finding("units", message, action, distinct(wrong.index))]


def check_elevations(picks: pd.DataFrame, positions: np.ndarray) -> list[Finding]:
    """Find source elevations that cannot be right. Blank ones are filled in ``positions``."""
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if len(placed) == 0:
        return []
    stations = unique_rows(positions[placed, 3:])[0]
    sources, source = unique_rows(positions[placed, :3])
    level = unique_rows(stations[:, :2])[0]
    if len(level) < max(0.8 * len(stations), 6):
        return []
    spacing, tree = median_spacing(level), KDTree(stations[:, :2])
    shots = picks["shot"].to_numpy()[placed]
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
    ground = np.average(stations[nearest[:, :2], 2], axis=1, weights=1 / (distance[:, :2] + 1e-9))
    least, findings = max(_MIN_ERROR, _MIN_ERROR_IN_STATIONS * spacing), []
    # Ground beyond the spread may rise or fall, but hardly at more than 45 degrees.
    beyond = np.maximum(distance[:, 0] - spacing, 0)
    blank = (sources[:, 2] == 0) & (np.abs(ground) > 2 * least + beyond)
    rows = blank[source]
    if blank.any() and not _look_buried(picks.iloc[placed][rows], ground[source][rows]):
        positions[placed[rows], 2] = ground[source][rows].round(3)
        message = (
            f"The elevation of {name_numbers('shot', shots[rows])} is 0, but the ground "
            f"there is at about {np.median(ground[blank]):.1f} m. It was taken from the nearest "
            "receivers instead."
        )
        action = "If those shots were not on the ground, give their elevations with --geometry."
        findings.append(Finding("geometry", message, action, distinct(shots[rows])))

    # A shot that has just the last receiver's elevation, though the ground slopes on towards it.
    reach = np.linalg.norm(stations[nearest, :2] - sources[:, None, :2], axis=2)
    last_z, inner_z = stations[nearest[:, 0], 2], stations[nearest[:, -1], 2]
    rise = (last_z - inner_z) / np.maximum(reach[:, -1] - reach[:, 0], spacing)
    error = rise * distance[:, 0]
    tolerance = np.minimum(0.011 + np.abs(rise) * spacing, 0.1 * np.abs(error))
    copied = np.abs(sources[:, 2] - last_z) < tolerance
    flat = copied & ~blank & (distance[:, 0] > 3 * spacing) & (np.abs(error) > 2 * least)
    if flat.any():
        wrong = distinct(shots[flat[source]])
        estimates = ", ".join(f"{z:.1f}" for z in (last_z + error)[flat][:6])
        message = (
            f"The topography ends before {name_numbers('shot', wrong)}, so the last known "
            "elevation was used there. If the slope continues, the ground there is at "
            f"{estimates} m, and the statics of those shots are wrong."
        )
        action = "Add the shot points to the topography."
        findings.append(Finding("geometry", message, action, wrong))
    return findings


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


def _look_buried(picks: pd.DataFrame, ground: np.ndarray) -> bool:
    """Whether shots at an elevation of 0 may really be down holes, as their nearest times say."""
    if (ground < 0).all():
        return False
    sources, receivers = endpoints(picks)
    usable, level = is_evidence(picks), np.linalg.norm((receivers - sources)[:, :2], axis=1)
    if usable.sum() < 6:
        return False
    level, times, depth = level[usable], traveltimes(picks)[usable], np.abs(ground[usable])
    near, far = level <= np.quantile(level, 0.08), level >= np.quantile(level, 0.7)
    slant = np.hypot(level, depth)
    # No wave reaches the near receivers faster, on average, than it reaches the far ones.
    return bool(np.median(times[near] / slant[near]) > 0.9 * np.median(times[far] / slant[far]))
