"""Fast sweeping, with a block of sources in the lanes of each vector instruction."""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.eikonal.blocks import (
    RUN,
    directed,
    from_source,
    mark_around,
    new_marks,
    row_start,
    take_mark,
)
from tomography.eikonal.scheme import REACHED, distances, update
from tomography.utils.compiling import compiled
from tomography.utils.simd import absolute, any_lane, load, maximum, sqrt, store, where


@compiled
def sweep(
    tau: np.ndarray,
    slowness: np.ndarray,
    sources: np.ndarray,
    strides: Any,
    width: Any,
    tolerance: float,
    max_sweeps: int,
) -> bool:
    """Relax ``tau`` until no relative change exceeds ``tolerance``; return whether it converged.

    ``sources`` is ``[4, lane]``: the three coordinates in cells, and the slowness there.
    """
    planes, rows, columns = slowness.shape
    marks = new_marks(slowness.shape)
    for lane in range(len(width)):
        plane, row, column = sources[0, lane], sources[1, lane], sources[2, lane]
        mark_around(marks, int(plane + 0.5), int(row + 0.5), int(column + 0.5) // RUN)
    at_source = load(sources, 3, width)
    for sweep_number in range(max_sweeps):
        converged = True
        for plane in directed(planes, sweep_number, 0):
            for row in directed(rows, sweep_number, 1):
                start = row_start(plane, row, strides)
                for run in directed((columns + RUN - 1) // RUN, sweep_number, 2):
                    if not take_mark(marks, plane, row, run):
                        continue
                    excess = 0.0 * at_source
                    for within in directed(min(RUN, columns - RUN * run), sweep_number, 2):
                        column = RUN * run + within
                        node_slowness = slowness[plane, row, column]
                        if node_slowness < np.inf:
                            d = from_source(sources, plane, row, column, width)
                            new = update(
                                tau, start + column, strides, d, node_slowness, at_source, width
                            )
                            change = absolute(new - load(tau, start + column, width))
                            excess = maximum(excess, change - tolerance * new)
                            store(tau, start + column, new)
                    if any_lane(excess > 0.0):
                        mark_around(marks, plane, row, run)
                        converged = False
        if converged:
            return True
    return False


@compiled
def unfactor(
    tau: np.ndarray,
    sources: np.ndarray,
    strides: Any,
    width: Any,
    spacing: float,
    times: np.ndarray,
    source_indices: np.ndarray,
) -> None:
    """Write the times of a block's lanes to ``times[which]``."""
    _, planes, rows, columns = times.shape
    line = np.empty((columns, len(width)), tau.dtype)
    for plane in range(planes):
        for row in range(rows):
            start = row_start(plane, row, strides)
            for column in range(columns):
                squared, _ = distances(from_source(sources, plane, row, column, width), strides)
                value = load(tau, start + column, width)
                store(line, column, where(value < REACHED, spacing * sqrt(squared) * value, np.inf))
            for lane in range(len(source_indices)):
                out = times[source_indices[lane], plane, row]
                for column in range(columns):
                    out[column] = line[column, lane]
