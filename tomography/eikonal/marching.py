"""Fast marching (Law 3.4.2), one source at a time: the plain reference for the sweeps."""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

from tomography.eikonal.padded import Padded, row_start
from tomography.eikonal.scheme import REACHED, UNREACHED, distances, update
from tomography.utils.compiling import compiled, inlined
from tomography.utils.simd import load, total


def march_sources(
    slowness: np.ndarray,
    spacing: float,
    squares: tuple[float, ...],
    tolerance: float,
    max_passes: int,
    sources: np.ndarray,
    times: np.ndarray,
) -> bool:
    """Fill ``times[source, plane, row, column]``, and return whether every field converged."""
    grid = np.ascontiguousarray(slowness).reshape(times.shape[1:])
    padded, converged = Padded.of(slowness.shape, squares), True
    for source, field in zip(sources, times, strict=True):
        tau = np.full(padded.size, UNREACHED, slowness.dtype)
        converged &= march(tau, grid, source, padded, tolerance, max_passes)
        apart = np.moveaxis(np.indices(grid.shape), 0, -1) - source[:3]
        distance, found = np.sqrt((apart**2 * squares).sum(axis=-1)), padded.inside(tau)
        field[:] = np.where(found < REACHED, spacing * distance * found, np.inf)
    return converged


@compiled
def march(
    tau: np.ndarray,
    slowness: np.ndarray,
    source: np.ndarray,
    padded: Any,
    tolerance: float,
    max_passes: int,
) -> bool:
    """Accept nodes in order of time. Return whether it converged.

    Factoring lets two almost simultaneous nodes depend on each other, so an accepted node that a
    later one changes waits for another pass. The result solves the same equations as the sweeps.
    """
    planes, rows, columns = slowness.shape
    strides, squares, width = padded.strides, padded.squares, (0,)
    at_source = load(source, 3, width)
    nearest = (source[:3] + 0.5).astype(np.int64)
    front = [(-1.0, nearest[0], nearest[1], nearest[2])]
    queued_time = np.full(slowness.shape, np.nan)
    queued_time[nearest[0], nearest[1], nearest[2]] = -1.0
    waiting, accepted_in, pass_number = front[:0], np.full(slowness.shape, -1), 0
    while front or waiting:
        if not front:
            front, waiting, pass_number = waiting, front, pass_number + 1
            if pass_number == max_passes:
                return False
        time, i, j, k = heapq.heappop(front)
        if queued_time[i, j, k] != time:
            continue
        queued_time[i, j, k], accepted_in[i, j, k] = np.nan, pass_number
        d = _from_source(source, i, j, k)
        if slowness[i, j, k] < np.inf:
            node = row_start(i, j, padded) + k
            new = total(update(tau, node, strides, squares, d, slowness[i, j, k], at_source, width))
            if abs(new - tau[node]) <= tolerance * new:
                continue
            tau[node] = new
        for axis in range(3 - len(strides), 3):
            for step in (-2, -1, 1, 2):
                plane, row, column = (
                    i + step * (axis == 0),
                    j + step * (axis == 1),
                    k + step * (axis == 2),
                )
                if not (0 <= plane < planes and 0 <= row < rows and 0 <= column < columns):
                    continue
                node_slowness = slowness[plane, row, column]
                if node_slowness < np.inf:
                    node = row_start(plane, row, padded) + column
                    d = _from_source(source, plane, row, column)
                    trial = total(
                        update(tau, node, strides, squares, d, node_slowness, at_source, width)
                    )
                    if trial < REACHED and abs(trial - tau[node]) > tolerance * trial:
                        arrival = float(trial * np.sqrt(total(distances(d, strides, squares)[0])))
                        queued_time[plane, row, column] = arrival
                        heap = waiting if accepted_in[plane, row, column] == pass_number else front
                        heapq.heappush(heap, (arrival, plane, row, column))
    return True


@inlined
def _from_source(source: Any, plane: int, row: int, column: int) -> Any:
    """A node's distance from the source along the three axes, each as a vector of one lane."""
    return (
        plane - load(source, 0, (0,)),
        row - load(source, 1, (0,)),
        column - load(source, 2, (0,)),
    )
