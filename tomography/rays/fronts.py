"""Three ways to fill a grid with the times of one source's rays (Law 3.5 to 3.7).

Each fills ``table[2, arrival, z, x]``, of times and of spreading. The spline's knots are the grid's
nodes, and rays stop where they leave ``open_``, which reaches `MARGIN` cells beyond the grid.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.rays.dynamic import advance, launched
from tomography.rays.spline import MARGIN, Spline, sample
from tomography.utils.compiling import compiled, inlined

# A wavefront gets a new ray between two that are this many cells, or radians, apart.
_MAX_GAP, _MAX_ANGLE = 1.5, 0.1
# Rays further apart than this many cells have a shadow between them.
_SHADOW_GAP = 12.0
_MAX_RAYS = 20_000
# Times closer than this fraction of a step are one arrival.
_SAME_ARRIVAL = 0.1


@inlined
def _insert_arrival(
    table: np.ndarray, row: int, column: int, time: float, q: float, step: float
) -> None:
    """Put an arrival in its place among those of a node."""
    for k in range(table.shape[1]):
        old = table[0, k, row, column]
        if time < old:
            q, table[1, k, row, column] = table[1, k, row, column], q
            table[0, k, row, column] = time
        if abs(time - old) < _SAME_ARRIVAL * step or old == np.inf:
            return
        time = max(time, old)


@inlined
def _node_range(low: float, high: float, cell: float, count: int) -> Any:
    return range(max(int(np.ceil(low / cell - 1e-9)), 0), min(int(high / cell + 1 + 1e-9), count))


@compiled
def _is_active(s: Spline, open_: np.ndarray, table: np.ndarray, ray: Any, latest: float) -> bool:
    """Whether a ray is in the ground, and not behind every arrival that is wanted."""
    row, column = int(np.floor(ray[1] / s.width)), int(np.floor(ray[0] / s.width))
    if not (0 <= row + MARGIN < open_.shape[0] and 0 <= column + MARGIN < open_.shape[1]):
        return False
    if not (0 <= row < table.shape[2] - 1 and 0 <= column < table.shape[3] - 1):
        return open_[row + MARGIN, column + MARGIN]
    known = table[0, -1, row : row + 2, column : column + 2].max()
    return open_[row + MARGIN, column + MARGIN] and known >= latest


@inlined
def _corner(s: Spline, ray: Any, time: float) -> Any:
    """A ray's position, its squared time, half the gradient of that square, and its spreading."""
    reach = time / sample(s, ray[0], ray[1])[0]
    return ray[0], ray[1], time * time, reach * np.sin(ray[2]), reach * np.cos(ray[2]), ray[3]


@compiled
def _fill_triangle(table: np.ndarray, cell: float, a: Any, b: Any, c: Any, step: float) -> None:
    """Fill between three corners. The blend is exact where the squared time is quadratic."""
    area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])
    if abs(area) < 1e-12 * cell * cell:
        return
    for row in _node_range(min(a[1], b[1], c[1]), max(a[1], b[1], c[1]), cell, table.shape[2]):
        for column in _node_range(
            min(a[0], b[0], c[0]), max(a[0], b[0], c[0]), cell, table.shape[3]
        ):
            x, z = column * cell, row * cell
            weight_b = ((x - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (z - a[1])) / area
            weight_c = ((b[0] - a[0]) * (z - a[1]) - (x - a[0]) * (b[1] - a[1])) / area
            if min(weight_b, weight_c, 1 - weight_b - weight_c) > -1e-7:
                square = q = 0.0
                for weight, corner in ((1 - weight_b - weight_c, a), (weight_b, b), (weight_c, c)):
                    square += weight * (
                        corner[2] + corner[3] * (x - corner[0]) + corner[4] * (z - corner[1])
                    )
                    q += weight * corner[5]
                _insert_arrival(table, row, column, np.sqrt(max(square, 0.0)), abs(q), step)


@inlined
def _midpoint_ray(a: Any, b: Any) -> Any:
    """The ray halfway along the arc that two rays are normal to."""
    angle, dx, dz = 0.5 * (a[2] + b[2]), b[0] - a[0], b[1] - a[1]
    sine, cosine = np.sin(angle), np.cos(angle)
    bulge = (dx * cosine - dz * sine) * (b[2] - a[2]) / 8
    x, z = a[0] + dx / 2 + bulge * sine, a[1] + dz / 2 + bulge * cosine
    return x, z, angle, 0.5 * (a[3] + b[3]), 0.5 * (a[4] + b[4])


@compiled
def front(
    s: Spline, open_: Any, table: Any, source: Any, count: int, step: float, insert: bool
) -> None:
    """Move ``count`` rays on together, and fill between neighbours.

    That is shooting. To ``insert`` rays where they diverge makes it wavefront construction.
    """
    rays = [launched(s, source[0], source[1], a) for a in np.linspace(-np.pi, np.pi, count + 1)]
    corners = [_corner(s, ray, 0.0) for ray in rays]
    # Whether each ray shares a segment of the wavefront with the one before.
    joined, time = [k > 0 for k in range(count + 1)], 0.0
    for _ in range(_max_steps(s, table, step)):
        time += step
        old, old_corners, was_joined = rays, corners, joined
        rays, corners, joined = old[:0], old_corners[:0], was_joined[:0]
        last, last_corner, last_alive, last_kept = old[0], old_corners[0], False, False
        for k in range(len(old)):
            ray = advance(s, old[k], step)
            corner = _corner(s, ray, time)
            alive = _is_active(s, open_, table, ray, time - 2 * step)
            gap = np.hypot(ray[0] - last[0], ray[1] - last[1]) / s.width
            linked = was_joined[k] and gap < _SHADOW_GAP
            if linked:
                _fill_triangle(table, s.width, old_corners[k - 1], old_corners[k], corner, step)
                _fill_triangle(table, s.width, old_corners[k - 1], corner, last_corner, step)
            # A segment of the wavefront continues while either of its rays is active.
            if linked and (alive or last_alive):
                if not last_kept:
                    rays.append(last)
                    corners.append(last_corner)
                    joined.append(False)
                diverged = gap > _MAX_GAP or (abs(ray[2] - last[2]) > _MAX_ANGLE and gap > 0.1)
                if insert and diverged and len(old) < _MAX_RAYS:
                    rays.append(_midpoint_ray(last, ray))
                    corners.append(_corner(s, rays[-1], time))
                    joined.append(True)
                    _fill_triangle(table, s.width, last_corner, corners[-1], corner, step)
                rays.append(ray)
                corners.append(corner)
                joined.append(True)
            last_kept = linked and (alive or last_alive)
            last, last_corner, last_alive = ray, corner, alive
        if not rays:
            return


@compiled
def _max_steps(s: Spline, table: np.ndarray, step: float) -> int:
    """Enough to go round the grid at its mean slowness."""
    return int(2 * (table.shape[2] + table.shape[3]) * s.width * np.exp(s.values.mean()) / step)


@compiled
def paraxial(s: Spline, open_: Any, table: Any, source: Any, count: int, step: float) -> None:
    """Extrapolate each ray's time to nearby nodes by its wavefront's curvature (Law 3.48)."""
    angle_step, cell, steps = 2 * np.pi / count, s.width, _max_steps(s, table, step)
    for number in range(count):
        a = launched(s, source[0], source[1], number * angle_step)
        for n_steps in range(steps):
            b = advance(s, a, step)
            reach = min(0.6 * angle_step * max(abs(a[3]), abs(b[3])), 0.5 * _SHADOW_GAP * cell)
            ax, az, bx, bz = np.sin(a[2]), np.cos(a[2]), np.sin(b[2]), np.cos(b[2])
            velocity_change = 0.5 * np.log(sample(s, b[0], b[1])[0] / sample(s, a[0], a[1])[0])
            low, high = min(a[0], b[0]) - reach, max(a[0], b[0]) + reach
            for row in _node_range(
                min(a[1], b[1]) - reach, max(a[1], b[1]) + reach, cell, table.shape[2]
            ):
                for column in _node_range(low, high, cell, table.shape[3]):
                    x, z = column * cell, row * cell
                    after_a = (x - a[0]) * ax + (z - a[1]) * az
                    before_b = (b[0] - x) * bx + (b[1] - z) * bz
                    if after_a < 0 or before_b <= 0:
                        continue
                    w = after_a / (after_a + before_b)
                    normal_distance = (1 - w) * ((x - a[0]) * az - (z - a[1]) * ax)
                    normal_distance += w * ((x - b[0]) * bz - (z - b[1]) * bx)
                    q, p = a[3] + w * (b[3] - a[3]), a[4] + w * (b[4] - a[4])
                    if abs(normal_distance) <= min(0.6 * angle_step * abs(q), reach):
                        time = (n_steps + w + w * (1 - w) * velocity_change) * step
                        time += (
                            0.5 * p * normal_distance * normal_distance / q
                            if normal_distance
                            else 0.0
                        )
                        _insert_arrival(table, row, column, time, abs(q), step)
            if not _is_active(s, open_, table, b, -np.inf):
                break
            a = b
