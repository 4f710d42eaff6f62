"""How a block of sources lies in memory, and the order in which the adjoint's sweeps visit it.

Every grid is handled as ``[plane, row, column]``, with a single plane in 2-D. A field has ghost
nodes all round, and the sources of a block side by side at each node. Rows are cut into runs, and
a run is visited only while it is marked as stale.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.eikonal.diagonals import aligned_empty
from tomography.eikonal.scheme import GHOSTS
from tomography.utils.compiling import inlined
from tomography.utils.simd import load

RUN = 16
# Successive sweeps differ in one direction only: a Gray code over column, row and plane.
_ORDER = (0, 1, 3, 2, 6, 7, 5, 4)


def field_strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The step between nodes of a field along each axis of the grid."""
    padded = [n + 2 * GHOSTS for n in shape]
    return tuple(int(np.prod(padded[axis + 1 :])) for axis in range(len(shape)))


def new_field(shape: tuple[int, ...], lanes: int, value: float, dtype: Any) -> np.ndarray:
    """A ``[node, lane]`` field in which no node straddles two cache lines."""
    size = int(np.prod([n + 2 * GHOSTS for n in shape])) * lanes
    field = aligned_empty(size, dtype).reshape(-1, lanes)
    field.fill(value)
    return field


@inlined
def row_start(plane: int, row: int, strides: Any) -> int:
    """The node number of a row's first column."""
    start = (row + GHOSTS) * strides[-2] + GHOSTS
    return start + (plane + GHOSTS) * strides[0] if len(strides) == 3 else start


@inlined
def from_source(sources: Any, plane: int, row: int, column: int, width: Any) -> Any:
    """A node's distance from each source along the three axes."""
    return (
        plane - load(sources, 0, width),
        row - load(sources, 1, width),
        column - load(sources, 2, width),
    )


@inlined
def directed(count: int, sweep: int, axis: int) -> Any:
    """The indices up to ``count``, in the direction that this sweep takes along the axis."""
    if _ORDER[sweep % 8] >> (2 - axis) & 1:
        return range(count - 1, -1, -1)
    return range(0, count, 1)


@inlined
def new_marks(shape: Any) -> np.ndarray:
    """A mark for every run, with a margin."""
    return np.zeros((shape[0] + 4, shape[1] + 4, (shape[2] + RUN - 1) // RUN + 4), np.bool_)


@inlined
def take_mark(marks: Any, plane: int, row: int, run: int) -> bool:
    """Whether a run is marked. The mark is cleared."""
    marked = marks[plane + 2, row + 2, run + 2]
    marks[plane + 2, row + 2, run + 2] = False
    return marked


@inlined
def mark_around(marks: Any, plane: int, row: int, run: int) -> None:
    """Mark every run whose stencils touch this one."""
    for step in range(5):
        marks[plane + step, row + 2, run + 2] = True
        marks[plane + 2, row + step, run + 2] = True
    marks[plane + 2, row + 2, run + 1] = True
    marks[plane + 2, row + 2, run + 3] = True
