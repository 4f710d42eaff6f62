"""Fans of rays, and times at the receivers between their ends.

The end of a ray is a row ``(x, z, px, pz, time)``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.rays.triangles.head_waves import beyond_critical
from tomography.rays.triangles.medium import Medium
from tomography.rays.triangles.shooting import ARRIVED, INCIDENT, LEFT, RIGHT, take_off
from tomography.utils.compiling import compiled, inlined

_INITIAL_RAYS = 121
_MAX_RAYS = 6000
_MAX_BISECTIONS = 22
# Fractions of the time: two rays this close to one wavefront need no ray between them, and two
# that are further from it than the second stand on either side of a shadow.
_SMOOTH_TOLERANCE, _SHADOW_TOLERANCE = 1e-4, 2e-3
_POST_CRITICAL = 1000


@inlined
def _wavefront_mismatch(ends: Any, a: int, b: int) -> Any:
    """How far two rays are from sharing a wavefront, and how far that would bow between them."""
    dx, dz = ends[b, 0] - ends[a, 0], ends[b, 1] - ends[a, 1]
    by_a, by_b = ends[a, 2] * dx + ends[a, 3] * dz, ends[b, 2] * dx + ends[b, 3] * dz
    time = max(ends[a, 4], ends[b, 4])
    return abs(ends[b, 4] - ends[a, 4] - 0.5 * (by_a + by_b)) / time, abs(by_b - by_a) / (8 * time)


@compiled
def fan(m: Medium, source: Any, kind: int, number: int, receivers: Any, spacing: float) -> Any:
    """The take-off angles and the ends of the rays that arrive, in order of angle.

    Rays are added halfway between any two that end differently, and between two that land more
    than ``spacing`` apart with one of the sorted x of ``receivers`` between them. Of incident
    rays, only those at or beyond the critical angle are returned.
    """
    angles, ends = np.empty(_MAX_RAYS), np.empty((_MAX_RAYS, 5))
    endings, no_path = np.empty(_MAX_RAYS, np.int64), np.empty((0, 6))
    angles[:_INITIAL_RAYS] = np.linspace(-np.pi, np.pi, _INITIAL_RAYS) + 1e-4
    n_traced, count = 0, _INITIAL_RAYS
    gaps = [(ray, ray + 1) for ray in range(count - 1)]
    for halving in range(_MAX_BISECTIONS + 1):
        for ray in range(n_traced, count):
            endings[ray], end, _ = take_off(m, source, angles[ray], kind, number, no_path)
            ends[ray] = end
            if kind == INCIDENT and endings[ray] == ARRIVED:
                endings[ray] = _POST_CRITICAL * beyond_critical(m, number, end)
        n_traced, previous_gaps, gaps = count, gaps, gaps[:0]
        for a, b in previous_gaps:
            needs_ray = endings[a] != endings[b]
            if not needs_ray and endings[a] in (LEFT, RIGHT):
                needs_ray = abs(ends[a, 1] - ends[b, 1]) > 4 * spacing
            if not needs_ray and endings[a] == ARRIVED:
                low, high = min(ends[a, 0], ends[b, 0]), max(ends[a, 0], ends[b, 0])
                needs_ray = high - low > 4 * spacing
                if np.searchsorted(receivers, low) < np.searchsorted(receivers, high):
                    needs_ray = (
                        high - low > spacing
                        or _wavefront_mismatch(ends, a, b)[0] > _SMOOTH_TOLERANCE
                    )
            if needs_ray and count < _MAX_RAYS and halving < _MAX_BISECTIONS:
                angles[count] = 0.5 * (angles[a] + angles[b])
                gaps += [(a, count), (count, b)]
                count += 1
    arrived = np.abs(endings[:count]) == (_POST_CRITICAL if kind == INCIDENT else ARRIVED)
    order = np.flatnonzero(arrived)[np.argsort(angles[:count][arrived])]
    return angles[order], ends[order]


@compiled
def interpolate_times(ends: np.ndarray, x: np.ndarray, z: np.ndarray, spacing: float) -> Any:
    """Times at receivers that are sorted by x, from the ends of a fan.

    A row holds the time, the ray before, the weight of the next ray, the distance from where rays
    arrive, and the time's slope. Where branches overlap, the earliest counts. A receiver in a
    shadow gets the nearest ray's wavefront, extrapolated as a plane.
    """
    times, rays = np.full(len(x), np.inf), np.zeros(len(x), np.int64)
    weights, shadow_distance = np.zeros(len(x)), np.zeros(len(x))
    for a in range(len(ends) - 1):
        b = a + 1
        dx, dz = ends[b, 0] - ends[a, 0], ends[b, 1] - ends[a, 1]
        mismatch, bow = _wavefront_mismatch(ends, a, b)
        if dx == 0 or (abs(dx) > spacing and max(mismatch, 0.4 * bow) > _SHADOW_TOLERANCE):
            continue
        low = np.searchsorted(x, min(ends[a, 0], ends[b, 0]))
        for receiver in range(low, np.searchsorted(x, max(ends[a, 0], ends[b, 0]), side="right")):
            w = (x[receiver] - ends[a, 0]) / dx
            bend = (ends[a, 2] - ends[b, 2]) * dx + (ends[a, 3] - ends[b, 3]) * dz
            time = (1 - w) * ends[a, 4] + w * ends[b, 4] + 0.5 * w * (1 - w) * bend
            time += ((1 - w) * ends[a, 3] + w * ends[b, 3]) * (z[receiver] - ends[a, 1] - w * dz)
            if time < times[receiver]:
                times[receiver], rays[receiver], weights[receiver] = time, a, w
    for receiver in range(len(x)):
        if times[receiver] < np.inf:
            continue
        a = rays[receiver] = int(np.abs(ends[:, 0] - x[receiver]).argmin())
        dx, dz = x[receiver] - ends[a, 0], z[receiver] - ends[a, 1]
        times[receiver], shadow_distance[receiver] = (
            ends[a, 4] + ends[a, 2] * dx + ends[a, 3] * dz,
            abs(dx),
        )
    shadow_distance[shadow_distance < spacing] = 0
    return np.column_stack(
        (times, rays.astype(np.float64), weights, shadow_distance, ends[rays, 2])
    )


@compiled
def continuous_times(
    rows: Any, layers: Any, x: Any, z: Any, source: float, slowest: float
) -> np.ndarray:
    """Rows from `interpolate_times` as first arrivals, whose times cannot jump.

    Where a branch ends and only later ones arrive, the first arrival is a diffraction. The branch
    is then extrapolated, as into a shadow, until another overtakes it, or until rays arrive
    from deeper ``layers``: those are what is picked beyond a slow layer.
    """
    middle = np.searchsorted(x, source)
    for direction, start, stop in ((1, middle + 1, len(x)), (-1, middle - 2, -1)):
        extrapolating = False
        for receiver in range(start, stop, direction):
            last, step = receiver - direction, x[receiver] - x[receiver - direction]
            extrapolated = rows[last, 0] + rows[last, 4] * step
            latest = rows[last, 0] * (1 + _SMOOTH_TOLERANCE) + slowest * np.hypot(
                step, z[receiver] - z[last]
            )
            extrapolating = rows[receiver, 0] > (
                extrapolated if extrapolating else max(latest, extrapolated)
            )
            extrapolating &= layers[receiver] <= layers[last] or rows[receiver, 3] > 0
            if extrapolating:
                rows[receiver], layers[receiver] = rows[last], layers[last]
                rows[receiver, 0], rows[receiver, 3] = extrapolated, rows[last, 3] + abs(step)
    return rows
