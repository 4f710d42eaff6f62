"""Checking that offsets and times give velocities that some ground has."""

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.findings import Finding
from fbpick.core.table import is_kept, offsets, traveltimes
from fbpick.io.geometry.table import HOW_TO_SUPPLY

# In m/s: the slowest shear waves in soil, the fastest rock near the surface, and the upper mantle.
SLOWEST, FASTEST_ROCK, FASTEST_MANTLE = 50.0, 7000.0, 9000.0
_CRUSTAL_OFFSET = 20_000.0
_FEET = 0.3048


def require_seismic_velocities(picks: pd.DataFrame, name: str) -> None:
    """Raise if the positions of picked records are so far out of scale that no model can help."""
    useful = picks[is_kept(picks) & (offsets(picks) > 0) & (picks["time_s"] > 1e-4)]
    velocity = np.median(offsets(useful) / useful["time_s"]) if len(useful) else 1000.0
    if not 10 < velocity < 30_000:
        raise InputError(
            f"{name}: offset divided by picked time is about {velocity:.3g} m/s, so the positions "
            f"cannot be right. {HOW_TO_SUPPLY}"
        )


def velocity_limits(picks: pd.DataFrame) -> tuple[float, float]:
    """Return the least and the greatest velocity, in m/s, that these picks' waves can have."""
    kept = is_kept(picks)
    farthest, latest = offsets(picks)[kept].max(initial=0), traveltimes(picks)[kept].max(initial=0)
    if latest < 1e-4 and 2e7 < farthest / (latest + 1e-30) < 3.1e8:
        return 2e7, 3.1e8
    return SLOWEST, FASTEST_MANTLE if farthest > _CRUSTAL_OFFSET else FASTEST_ROCK


def check_units(picks: pd.DataFrame) -> list[Finding]:
    """Find offsets or times that are in the wrong unit throughout."""
    picks = picks[is_kept(picks) & (offsets(picks) > 0) & (traveltimes(picks) > 0)]
    if len(picks) < 6:
        return []
    distance, times, (slowest, fastest) = offsets(picks), traveltimes(picks), velocity_limits(picks)
    middle, far, outer, farthest = np.quantile(distance, [0.4, 0.6, 0.8, 1])
    velocity = float(np.median((distance / times)[distance >= far]))
    midway = (distance >= middle) & (distance <= far)
    outmost = (distance >= outer) & (distance <= farthest)
    run, delay = (np.median(v[outmost]) - np.median(v[midway]) for v in (distance, times))
    refractor = run / delay if delay > 0.1 * np.median(times) else velocity
    if 1.5 * slowest < velocity < fastest and refractor < 1.2 * fastest:
        return []
    seen = velocity if velocity > fastest or velocity < 1.5 * slowest else refractor
    message = (
        f"The far arrivals travel at about {seen:.3g} m/s, which no ground has. Are the times in "
        "seconds and the positions in metres?"
    )
    action = (
        "Check the spacing, the coordinate scalar and the time unit; --spacing, --geometry and "
        "--time-unit set them."
    )
    if fastest < seen < fastest / _FEET:
        action = (
            "If the positions are in feet, give --units ft, and the velocity becomes "
            f"{seen * _FEET:.3g} m/s. Otherwise check the spacing."
        )
    return [Finding("units", message, action, serious=True)]
