"""Rays traced down the gradient of a time field, and their lengths at the nodes of a mesh.

Everything here is in lattice cells, ordered ``(down, y, x)``, with a single y on a line. Arrays
are made outside the compiled loops, where they would double the time that the first run compiles.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.utils.compiling import compiled, inlined

_compiled = compiled(fastmath={"contract", "arcp"})
_inlined = inlined(fastmath={"contract", "arcp"})
# Nearer the source than this, the field is too curved to difference, and the ray runs straight.
_NEAR = 1.5


@_inlined
def _slope(before: Any, here: Any, after: Any) -> float:
    """A central difference, or a one-sided one beside the air."""
    if before < np.inf:
        return 0.5 * (after - before) if after < np.inf else here - before
    return after - here if after < np.inf else 0.0


def negative_gradient(times: np.ndarray) -> np.ndarray:
    """Minus the gradient at each node, shaped ``[*times.shape, 3]``; zero in the air."""
    gradient = np.zeros((*times.shape, 3), np.float32)
    _fill_negative_gradient(times, gradient)
    return gradient


@_compiled
def _fill_negative_gradient(times: np.ndarray, out: np.ndarray) -> None:
    n0, n1, n2 = times.shape
    outside = np.float32(np.inf)
    for i in range(n0):
        for j in range(n1):
            for k in range(n2):
                here = times[i, j, k]
                if here < np.inf:
                    above = times[i - 1, j, k] if i > 0 else outside
                    below = times[i + 1, j, k] if i < n0 - 1 else outside
                    front = times[i, j - 1, k] if j > 0 else outside
                    back = times[i, j + 1, k] if j < n1 - 1 else outside
                    left = times[i, j, k - 1] if k > 0 else outside
                    right = times[i, j, k + 1] if k < n2 - 1 else outside
                    out[i, j, k, 0] = -_slope(above, here, below)
                    out[i, j, k, 1] = -_slope(front, here, back)
                    out[i, j, k, 2] = -_slope(left, here, right)


@_inlined
def cell_of(position: float, count: int) -> Any:
    """The node before a position along one axis, and how far on the position lies."""
    position = min(max(position, 0.0), count - 1.0)
    low = max(min(int(position), count - 2), 0)
    return np.uint64(low), position - low


@_inlined
def _within(step: float, position: float, count: int) -> float:
    """A ray at a side of the lattice runs along it, though the field there may point outwards."""
    leaves = (position <= 0 and step < 0) or (position >= count - 1 and step > 0)
    return 0.0 if leaves else step


@_inlined
def _direction(field: np.ndarray, z: float, y: float, x: float) -> Any:
    i, u = cell_of(z, field.shape[0])
    j, v = cell_of(y, field.shape[1])
    k, w = cell_of(x, field.shape[2])
    one = np.uint64(1)
    dz = dy = dx = 0.0
    for b in range(min(field.shape[1], 2)):
        row, across = j + np.uint64(b), v if b else 1 - v
        for a in range(2):
            plane, weight = i + np.uint64(a), across * (u if a else 1 - u)
            left, right = weight * (1 - w), weight * w
            dz += left * field[plane, row, k, 0] + right * field[plane, row, k + one, 0]
            dy += left * field[plane, row, k, 1] + right * field[plane, row, k + one, 1]
            dx += left * field[plane, row, k, 2] + right * field[plane, row, k + one, 2]
    return dz, _within(dy, y, field.shape[1]), _within(dx, x, field.shape[2])


@_inlined
def _length(z: float, y: float, x: float) -> float:
    return np.sqrt(z * z + y * y + x * x)


@_inlined
def _height(surface: np.ndarray, y: float, x: float) -> float:
    j, v = cell_of(y, surface.shape[0])
    k, w = cell_of(x, surface.shape[1])
    one = np.uint64(1)
    front = (1 - w) * surface[j, k] + w * surface[j, k + one]
    if surface.shape[0] == 1:
        return front
    return (1 - v) * front + v * ((1 - w) * surface[j + one, k] + w * surface[j + one, k + one])


@_compiled
def descend(field: np.ndarray, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """Points a cell apart from a receiver down a `negative_gradient` field to its source."""
    points = np.empty((int(5 * np.abs(source - receiver).sum()) + 3, 3))
    points[0], count = receiver, 1
    while count < len(points) - 1 and np.abs(points[count - 1] - source).max() > _NEAR:
        z, y, x = points[count - 1]
        step = np.array(_direction(field, z, y, x))
        points[count] = points[count - 1] + step / (np.sqrt((step**2).sum()) + 1e-30)
        count += 1
    points[count] = source
    return points[: count + 1]


def trace(
    field: np.ndarray,
    source: np.ndarray,
    receivers: np.ndarray,
    surface: np.ndarray,
    depths: np.ndarray,
    columns: tuple[int, int],
    columns_per_cell: tuple[float, float],
    straight: bool,
    left: int = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each ray's count of mesh nodes, then those nodes and its length at each, in cells.

    Parameters
    ----------
    field : numpy.ndarray
        From `negative_gradient`. It is not read if the rays are ``straight``.
    surface : numpy.ndarray
        The ground's position on the down axis, ``[y, x]``.
    depths : numpy.ndarray
        The depths of the mesh's rows below the ground.
    columns : tuple[int, int]
        How many columns the mesh has along y and x. The first is at the lattice's corner.
    left : int
        The lattice's node along x at which the field starts.
    """
    lengths = np.zeros(len(depths) * columns[0] * columns[1], np.float32)
    geometry = surface, depths, columns, columns_per_cell, left
    room = 2 * len(lengths) + 200 * len(receivers)
    nodes, values = np.empty(room, np.int32), np.empty(room, np.float32)
    counts, done, parts = np.zeros(len(receivers), np.int32), 0, list[tuple[np.ndarray, ...]]()
    while not parts or done < len(receivers):
        outputs = counts[done:], nodes, values
        rays, used = _trace(field, source, receivers[done:], geometry, straight, lengths, outputs)
        parts.append((nodes[:used].copy(), values[:used].copy()))
        done += rays
    all_nodes, all_values = map(np.concatenate, zip(*parts, strict=True))
    return counts, all_nodes, all_values


@_compiled
def _trace(
    field: np.ndarray,
    source: np.ndarray,
    receivers: np.ndarray,
    geometry: Any,
    straight: bool,
    lengths: np.ndarray,
    outputs: Any,
) -> tuple[int, int]:
    """Trace rays while the outputs have room. Return how many, and how much room they used."""
    surface, depths, (ny, nx), columns_per_cell, left = geometry
    counts, nodes, values = outputs
    used = 0
    max_step = min(1.5, 0.7 / columns_per_cell[1])
    for ray in range(len(receivers)):
        if used + len(lengths) > len(nodes):
            return ray, used
        first, row = used, 0
        z, y, x = receivers[ray, 0], receivers[ray, 1], receivers[ray, 2]
        dz = dy = dx = step = 0.0
        # A ray this long is trapped in a ripple of the field, so it is sent straight to the source.
        length_budget = 5 * _length(source[0] - z, source[1] - y, source[2] - x) + 10
        arrived = False
        while not arrived:
            to_source = source[0] - z, source[1] - y, source[2] - x
            remaining = _length(*to_source)
            if remaining < 1e-6:
                break
            norm = 0.0
            if not straight and remaining > _NEAR and length_budget > 0:
                half = 0.5 * step
                dz, dy, dx = _direction(field, z + half * dz, y + half * dy, x + half * dx - left)
                norm = _length(dz, dy, dx)
            if norm == 0.0:
                (dz, dy, dx), norm = to_source, remaining
            dz, dy, dx = dz / norm, dy / norm, dx / norm
            thickness = depths[row + 1] - depths[row]
            step = min(max_step, 0.5 * thickness / (abs(dz) + 0.15), 0.3 + 2 * step, remaining)
            arrived, length_budget = step >= remaining, length_budget - step

            mid_y, mid_x = y + 0.5 * step * dy, x + 0.5 * step * dx
            depth = z + 0.5 * step * dz - _height(surface, mid_y, mid_x)
            while row > 0 and depth < depths[row]:
                row -= 1
            while row < len(depths) - 2 and depth > depths[row + 1]:
                row += 1
            u = min(max((depth - depths[row]) / (depths[row + 1] - depths[row]), 0.0), 1.0)
            j, v = cell_of(mid_y * columns_per_cell[0], ny)
            k, w = cell_of(mid_x * columns_per_cell[1], nx)
            for b in range(min(ny, 2)):
                for a in range(2):
                    weight = step * (v if b else 1 - v) * (u if a else 1 - u)
                    for c in range(2):
                        node = np.uint64(((row + a) * ny + np.int64(j) + b) * nx + np.int64(k) + c)
                        part = np.float32(weight * (w if c else 1 - w))
                        if part > 0:
                            if lengths[node] == 0:
                                nodes[used] = node
                                used += 1
                            lengths[node] += part
            z, y, x = z + step * dz, y + step * dy, x + step * dx
        for entry in range(first, used):
            values[entry] = lengths[nodes[entry]]
            lengths[nodes[entry]] = 0
        counts[ray] = used - first
    return len(receivers), used
