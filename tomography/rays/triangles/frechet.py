"""Fréchet derivatives, and points for drawing, from recorded ray paths (Trinks 2.3).

Notes
-----
A node with barycentric weight ``λ`` has ``∂T / ∂(u²) = ∫ λ dτ / 2``. Along an arc ``λ`` is
quadratic, so the integral is exact. Where a ray meets a curve, ``∂T / ∂z`` is the jump in its
vertical slowness, shared among the knots by Hermite's weights.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.rays.triangles.head_waves import critical_ray, head_wave_time
from tomography.rays.triangles.medium import Medium, hermite, knot_before
from tomography.rays.triangles.shooting import INCIDENT, MAX_ARCS, record_point, take_off
from tomography.utils.compiling import compiled


@compiled
def retrace(m: Medium, source: Any, kind: int, number: int, ray: Any, track: Any) -> np.ndarray:
    """Trace a ray again, and return its ray path.

    ``ray`` is its take-off angle and, for a head wave, the x where it leaves the interface and its
    direction along it.
    """
    ray_path = np.empty((4 * MAX_ARCS + 3 * len(track), 6))
    if kind != INCIDENT:
        return ray_path[: take_off(m, source, ray[0], kind, number, ray_path)[2]]
    entry, used = source[0], 0
    if number:
        _, end, used = take_off(m, source, ray[0], kind, number, ray_path)
        entry, used = (
            end[0],
            record_point(ray_path, used, (-1.0 - number, end[0], end[1], 0.0, end[3], 0.0)),
        )
    used += head_wave_time(m, number, track, entry, ray[1], ray_path[used:])[1]
    return ray_path[: used + critical_ray(m, number, ray[1], int(ray[2]), ray_path[used:])[2]]


@compiled
def derivatives(
    m: Medium, source: Any, kind: int, number: int, rays: Any, track: Any, n_nodes: int
) -> Any:
    """The parts of a sparse matrix with a row for each ray, and the rays through each triangle.

    The columns are the nodes' squared slownesses, the knots' elevations, and the knots' slopes.
    """
    knots, barycentric, sloth = m.knots, m.barycentric, m.sloth
    size = n_nodes + 2 * len(knots)
    sums, seen = np.zeros(size), np.full(size, -1)
    starts, crossings = np.zeros(len(rays) + 1, np.int32), np.zeros(len(sloth), np.int32)
    columns, values, used = np.empty(2 * size, np.int32), np.empty(2 * size), 0
    indices, terms = np.empty(4, np.int64), np.empty(4)
    for ray in range(len(rays)):
        if used + size > len(columns):
            columns, values = np.concatenate((columns, columns)), np.concatenate((values, values))
        ray_path = retrace(m, source, kind, number, rays[ray], track)
        for row in range(len(ray_path)):
            element, x, z = int(ray_path[row, 0]), ray_path[row, 1], ray_path[row, 2]
            if element >= 0:
                crossings[element] += 1
                tau = ray_path[row, 5]
                x += tau * (ray_path[row, 3] / 2 + sloth[element, 0] * tau / 12)
                z += tau * (ray_path[row, 4] / 2 + sloth[element, 1] * tau / 12)
                for k in range(3):
                    weight = barycentric[element, k, 0] * x + barycentric[element, k, 1] * z
                    indices[k] = m.triangles[element, k]
                    terms[k] = 0.5 * tau * (weight + barycentric[element, k, 2])
            else:
                knot = knot_before(knots, m.first, -1 - element, x)
                for k, weight in enumerate(hermite(knots, knot, x)):
                    indices[k] = n_nodes + knot + k % 2 + k // 2 * len(knots)
                    terms[k] = weight * ray_path[row, 4]
            for k in range(3 if element >= 0 else 4):
                if seen[indices[k]] != ray:
                    seen[indices[k]], sums[indices[k]], columns[used] = ray, 0.0, indices[k]
                    used += 1
                sums[indices[k]] += terms[k]
        for entry in range(starts[ray], used):
            values[entry] = sums[columns[entry]]
        starts[ray + 1] = used
    return (values[:used], columns[:used], starts), crossings


def path_points(m: Medium, ray_path: np.ndarray) -> np.ndarray:
    """Points ``[n, 2]`` along a ray."""
    arcs = ray_path[ray_path[:, 0] >= 0, None]
    tau = arcs[..., 5:] * np.array([[0], [0.5], [1]])
    gradient = m.sloth[arcs[..., 0].astype(int), :2]
    return (arcs[..., 1:3] + tau * (arcs[..., 3:5] + gradient * tau / 4)).reshape(-1, 2)
