"""Fréchet derivatives, and pictures of rays, from their diaries (Trinks 2.3).

Notes:
    A node with barycentric weight ``λ`` has ``∂T / ∂(u²) = ∫ λ dτ / 2``. Along an arc ``λ`` is
    quadratic, so the integral is exact. Where a ray meets a curve, ``∂T / ∂z`` is the jump in its
    vertical slowness, shared among the knots by Hermite's weights.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.compiling import compiled
from tomography.layers.head_waves import creep, shed
from tomography.layers.medium import Medium, hermite, knot_before
from tomography.layers.shooting import INCIDENT, MOST_ARCS, note, take_off


@compiled
def diary_of(m: Medium, source: Any, kind: int, number: int, ray: Any, track: Any) -> np.ndarray:
    """Trace a ray again. ``ray`` is its take-off angle and, for a head wave, the x where it leaves
    the interface and its direction along it.
    """
    diary = np.empty((4 * MOST_ARCS + 3 * len(track), 6))
    if kind != INCIDENT:
        return diary[: take_off(m, source, ray[0], kind, number, diary)[2]]
    entry, used = source[0], 0
    if number:
        _, end, used = take_off(m, source, ray[0], kind, number, diary)
        entry, used = end[0], note(diary, used, (-1.0 - number, end[0], end[1], 0.0, end[3], 0.0))
    used += creep(m, number, track, entry, ray[1], diary[used:])[1]
    return diary[: used + shed(m, number, ray[1], int(ray[2]), diary[used:])[2]]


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
    where, what = np.empty(4, np.int64), np.empty(4)
    for ray in range(len(rays)):
        if used + size > len(columns):
            columns, values = np.concatenate((columns, columns)), np.concatenate((values, values))
        diary = diary_of(m, source, kind, number, rays[ray], track)
        for row in range(len(diary)):
            place, x, z = int(diary[row, 0]), diary[row, 1], diary[row, 2]
            if place >= 0:
                crossings[place] += 1
                tau = diary[row, 5]
                x += tau * (diary[row, 3] / 2 + sloth[place, 0] * tau / 12)
                z += tau * (diary[row, 4] / 2 + sloth[place, 1] * tau / 12)
                for k in range(3):
                    weight = barycentric[place, k, 0] * x + barycentric[place, k, 1] * z
                    where[k] = m.triangles[place, k]
                    what[k] = 0.5 * tau * (weight + barycentric[place, k, 2])
            else:
                at = knot_before(knots, m.first, -1 - place, x)
                for k, weight in enumerate(hermite(knots, at, x)):
                    where[k] = n_nodes + at + k % 2 + k // 2 * len(knots)
                    what[k] = weight * diary[row, 4]
            for k in range(3 if place >= 0 else 4):
                if seen[where[k]] != ray:
                    seen[where[k]], sums[where[k]], columns[used] = ray, 0.0, where[k]
                    used += 1
                sums[where[k]] += what[k]
        for entry in range(starts[ray], used):
            values[entry] = sums[columns[entry]]
        starts[ray + 1] = used
    return (values[:used], columns[:used], starts), crossings


def course(m: Medium, diary: np.ndarray) -> np.ndarray:
    """Points ``[n, 2]`` along a ray."""
    arcs = diary[diary[:, 0] >= 0, None]
    tau = arcs[..., 5:] * np.array([[0], [0.5], [1]])
    gradient = m.sloth[arcs[..., 0].astype(int), :2]
    return (arcs[..., 1:3] + tau * (arcs[..., 3:5] + gradient * tau / 4)).reshape(-1, 2)
