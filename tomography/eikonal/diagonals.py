"""How a time field lies in memory while it is swept.

Every grid is handled as ``[plane, row, column]``, with a single plane in 2-D. The nodes on a
diagonal of a plane, where row plus column is constant, are in none of each other's stencils. So a
plane is stored diagonal by diagonal, and one vector instruction updates `LANES` rows of a diagonal.

That order carries waves along two of a plane's four diagonal directions. For the other two, a
second copy of the field is kept in the same way, with its columns reversed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tomography.eikonal.scheme import GHOSTS, REACHED, distances
from tomography.utils.compiling import inlined_uncounted
from tomography.utils.simd import filled, lane_numbers, load, lowest_bit, sqrt, store, where

LANES = 8
WIDTH = (0,) * LANES
# A diagonal's marks are the bits of one integer, and one bit is left free for their spreading.
_MARKS = 62


class Diagonals(NamedTuple):
    """The layout of a grid's two copies.

    Attributes
    ----------
    strides : tuple of int
        The step between the stored nodes along each axis of the grid.
    origin : int
        Where the grid's first node is stored.
    size : int
        The length of a copy. Whatever is not a node of the grid is a ghost that no wave reaches.
    band : int
        How many rows share a mark.
    all_bands : int
        The marks of all the rows.
    squares : tuple of float
        The spacings, as `tomography.eikonal.scheme` takes them.
    """

    planes: int
    rows: int
    columns: int
    strides: tuple[int, ...]
    origin: int
    size: int
    band: int
    all_bands: int
    squares: tuple[float, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], squares: tuple[float, ...]) -> Diagonals:
        """The layout for a 2-D or 3-D grid. It wastes least if rows are no more than columns."""
        planes, rows, columns = (1, *shape)[-3:]
        band = LANES * -(-rows // (LANES * _MARKS))
        bands = -(-rows // band)
        diagonal = band * bands + LANES
        plane = diagonal * (rows + columns + 2 * GHOSTS)
        ghost_planes = GHOSTS * (len(shape) - 2)
        strides = (plane, diagonal + 1, diagonal)[-len(shape) :]
        origin = ghost_planes * plane + GHOSTS * diagonal + LANES
        size = (planes + 2 * ghost_planes) * plane
        return cls(planes, rows, columns, strides, origin, size, band, (1 << bands) - 1, squares)

    def new_copies(self, dtype: np.dtype) -> np.ndarray:
        """Room for both copies, ``[copy, node]``."""
        return aligned_empty(2 * self.size, dtype).reshape(2, -1)

    def new_marks(self) -> np.ndarray:
        """Empty marks ``[3, plane, diagonal]``: each copy's stale bands, and the changed ones."""
        shape = 3, self.planes + 2 * GHOSTS, self.rows + self.columns + 2 * GHOSTS
        return np.zeros(shape, np.int64)

    def grid(self, copies: np.ndarray, copy: int) -> np.ndarray:
        """A view of one copy as the grid."""
        shape = (self.planes, self.rows, self.columns)[-len(self.strides) :]
        steps = [stride * copies.itemsize for stride in self.strides]
        view = np.lib.stride_tricks.as_strided(copies[copy, self.origin :], shape, steps)
        return view[..., ::-1] if copy else view


def aligned_empty(size: int, dtype: np.dtype) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    raw = np.empty(size + 64, dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + size]


@inlined_uncounted
def bands_between(first_row: int, last_row: int, bands_per_row: float) -> int:
    """The marks of the bands that hold these rows."""
    first = min(int((max(first_row, 0) + 0.5) * bands_per_row), _MARKS)
    last = min(int((last_row + 0.5) * bands_per_row), _MARKS - 1)
    return (2 << last) - 1 & -1 << first


@inlined_uncounted
def hand_over(
    tau: np.ndarray,
    other_tau: np.ndarray,
    stale: np.ndarray,
    other_stale: np.ndarray,
    changed: np.ndarray,
    layout: Any,
) -> bool:
    """Move one copy's changes and stale marks to the other. Return whether any band is stale."""
    strides, rows, columns, band = layout.strides, layout.rows, layout.columns, layout.band
    unfinished = False
    for plane in range(layout.planes):
        p, start, previous = plane + GHOSTS, layout.origin + plane * strides[0], 0
        for diagonal in range(rows + columns - 1):
            q, turned = diagonal + GHOSTS, columns - 1 - diagonal
            here, there = start + diagonal * strides[-1], start + turned * strides[-1]
            marks, changes = stale[p, q], changed[p, q]
            if not marks | changes:
                previous = 0
                continue
            stale[p, q] = changed[p, q] = 0
            low, high = max(-turned, 0), min(rows, diagonal + 1)
            marks &= bands_between(low, high - 1, 1 / band)
            while changes:
                first = lowest_bit(changes)
                last = lowest_bit(~changes >> first) + first
                changes &= -1 << last
                for row in range(max(first * band, low), min(last * band, high)):
                    value = tau[np.uint64(here + row)]
                    other_tau[np.uint64(there + row * (2 * strides[-1] + 1))] = value
            # A band lies across 2 * band - 1 diagonals of the other copy. If it was stale on the
            # last diagonal too, then all but one of them are marked already.
            unfinished, fresh, previous = unfinished or marks != 0, marks & ~previous, marks
            while marks:
                first, bit = turned + 2 * lowest_bit(marks) * band, marks & -marks
                last = first + (2 * band - 1 if fresh & bit else 1)
                marks ^= bit
                first = max(first, 0)
                while first < min(last, rows + columns - 1):
                    other_stale[p, np.uint64(first + GHOSTS)] |= bit
                    first += 1
    return unfinished


@inlined_uncounted
def unfactor(
    tau: np.ndarray, source: np.ndarray, layout: Any, spacing: float, times: np.ndarray
) -> None:
    """Turn the first copy into times, in place, and write them as ``[plane, row, column]``."""
    strides, rows, columns = layout.strides, layout.rows, layout.columns
    lanes = lane_numbers(tau, WIDTH)
    first_rows, first_columns = lanes - source[1], lanes + source[2]
    for plane in range(layout.planes):
        start, from_plane = layout.origin + plane * strides[0], filled(plane, lanes) - source[0]
        for diagonal in range(rows + columns - 1):
            first = max(diagonal - columns + 1, 0) // LANES * LANES
            for row in range(first, min(rows, diagonal + 1), LANES):
                node = start + diagonal * strides[-1] + row
                d = from_plane, first_rows + row, (diagonal - row) - first_columns
                value = load(tau, node, WIDTH)
                time = spacing * sqrt(distances(d, strides, layout.squares)[0]) * value
                store(tau, node, where(value < REACHED, time, np.inf))
        # A short piece of each row at a time, so that the diagonals stay in the cache.
        for first in range(0, columns, 64):
            for row in range(rows):
                for column in range(first, min(first + 64, columns)):
                    node = start + row * strides[-2] + column * strides[-1]
                    times[plane, row, np.uint64(column)] = tau[np.uint64(node)]
