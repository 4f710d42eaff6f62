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

_FIRST_RAYS = 121
_MAX_RAYS = 6000
_HALVINGS = 22
# Shares of the time: two rays this close to one wavefront need no ray between them, and two that
# are further from it than the second stand on either side of a shadow.
_SMOOTH, _SHADOW = 1e-4, 2e-3
_POST_CRITICAL = 1000


@inlined
def _misfit(ends: Any, a: int, b: int) -> Any:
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
    endings, none = np.empty(_MAX_RAYS, np.int64), np.empty((0, 6))
    angles[:_FIRST_RAYS] = np.linspace(-np.pi, np.pi, _FIRST_RAYS) + 1e-4
    done, count = 0, _FIRST_RAYS
    gaps = [(ray, ray + 1) for ray in range(count - 1)]
    for halving in range(_HALVINGS + 1):
        for ray in range(done, count):
            endings[ray], end, _ = take_off(m, source, angles[ray], kind, number, none)
            ends[ray] = end
            if kind == INCIDENT and endings[ray] == ARRIVED:
                endings[ray] = _POST_CRITICAL * beyond_critical(m, number, end)
        done, older, gaps = count, gaps, gaps[:0]
        for a, b in older:
            wanted = endings[a] != endings[b]
            if not wanted and endings[a] in (LEFT, RIGHT):
                wanted = abs(ends[a, 1] - ends[b, 1]) > 4 * spacing
            if not wanted and endings[a] == ARRIVED:
                low, high = min(ends[a, 0], ends[b, 0]), max(ends[a, 0], ends[b, 0])
                wanted = high - low > 4 * spacing
                if np.searchsorted(receivers, low) < np.searchsorted(receivers, high):
                    wanted = high - low > spacing or _misfit(ends, a, b)[0] > _SMOOTH
            if wanted and count < _MAX_RAYS and halving < _HALVINGS:
                angles[count] = 0.5 * (angles[a] + angles[b])
                gaps += [(a, count), (count, b)]
                count += 1
    good = np.abs(endings[:count]) == (_POST_CRITICAL if kind == INCIDENT else ARRIVED)
    order = np.flatnonzero(good)[np.argsort(angles[:count][good])]
    return angles[order], ends[order]


@compiled
def interpolate_times(ends: np.ndarray, x: np.ndarray, z: np.ndarray, spacing: float) -> Any:
    """Times at receivers that are sorted by x, from the ends of a fan.

    A row holds the time, the ray before, the share of the next ray, the distance from where rays
    arrive, and the time's slope. Where branches overlap, the earliest counts. A receiver in a
    shadow gets the nearest ray's wavefront, carried on as a plane.
    """
    times, rays = np.full(len(x), np.inf), np.zeros(len(x), np.int64)
    shares, missed = np.zeros(len(x)), np.zeros(len(x))
    for a in range(len(ends) - 1):
        b = a + 1
        dx, dz = ends[b, 0] - ends[a, 0], ends[b, 1] - ends[a, 1]
        apart, bow = _misfit(ends, a, b)
        if dx == 0 or (abs(dx) > spacing and max(apart, 0.4 * bow) > _SHADOW):
            continue
        low = np.searchsorted(x, min(ends[a, 0], ends[b, 0]))
        for at in range(low, np.searchsorted(x, max(ends[a, 0], ends[b, 0]), side="right")):
            w = (x[at] - ends[a, 0]) / dx
            bend = (ends[a, 2] - ends[b, 2]) * dx + (ends[a, 3] - ends[b, 3]) * dz
            time = (1 - w) * ends[a, 4] + w * ends[b, 4] + 0.5 * w * (1 - w) * bend
            time += ((1 - w) * ends[a, 3] + w * ends[b, 3]) * (z[at] - ends[a, 1] - w * dz)
            if time < times[at]:
                times[at], rays[at], shares[at] = time, a, w
    for at in range(len(x)):
        if times[at] < np.inf:
            continue
        a = rays[at] = int(np.abs(ends[:, 0] - x[at]).argmin())
        dx, dz = x[at] - ends[a, 0], z[at] - ends[a, 1]
        times[at], missed[at] = ends[a, 4] + ends[a, 2] * dx + ends[a, 3] * dz, abs(dx)
    missed[missed < spacing] = 0
    return np.column_stack((times, rays.astype(np.float64), shares, missed, ends[rays, 2]))


@compiled
def continuous_times(
    rows: Any, layers: Any, x: Any, z: Any, source: float, slowest: float
) -> np.ndarray:
    """Rows from `interpolate_times` as first arrivals, whose times cannot jump.

    Where a branch ends and only later ones arrive, the first arrival is a diffraction. The branch
    is then carried on, as into a shadow, until another overtakes it, or until rays arrive
    from deeper ``layers``: those are what is picked beyond a slow layer.
    """
    middle = np.searchsorted(x, source)
    for way, start, stop in ((1, middle + 1, len(x)), (-1, middle - 2, -1)):
        carrying = False
        for at in range(start, stop, way):
            last, step = at - way, x[at] - x[at - way]
            onward = rows[last, 0] + rows[last, 4] * step
            latest = rows[last, 0] * (1 + _SMOOTH) + slowest * np.hypot(step, z[at] - z[last])
            carrying = rows[at, 0] > (onward if carrying else max(latest, onward))
            carrying &= layers[at] <= layers[last] or rows[at, 3] > 0
            if carrying:
                rows[at], layers[at] = rows[last], layers[last]
                rows[at, 0], rows[at, 3] = onward, rows[last, 3] + abs(step)
    return rows
