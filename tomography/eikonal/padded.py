"""How a field lies in memory for marching and for derivatives: row by row, with ghosts all round.

Every grid is handled as ``[plane, row, column]``, with a single plane in 2-D.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tomography.eikonal.diagonals import LANES, aligned_empty
from tomography.eikonal.scheme import GHOSTS
from tomography.utils.compiling import inlined_uncounted


class Padded(NamedTuple):
    """The layout of a grid whose rows are whole numbers of vectors.

    Its attributes are those of `tomography.eikonal.diagonals.Diagonals`.
    """

    planes: int
    rows: int
    columns: int
    strides: tuple[int, ...]
    origin: int
    size: int
    squares: tuple[float, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], squares: tuple[float, ...]) -> Padded:
        """The layout for a 2-D or 3-D grid. The ghosts after one row also precede the next."""
        planes, rows, columns = (1, *shape)[-3:]
        row = LANES * -(-(columns + GHOSTS) // LANES)
        plane, ghost_planes = row * (rows + 2 * GHOSTS), GHOSTS * (len(shape) - 2)
        origin, size = ghost_planes * plane + GHOSTS * row, (planes + 2 * ghost_planes) * plane
        return cls(planes, rows, columns, (plane, row, 1)[-len(shape) :], origin, size, squares)

    def new(self, count: int, value: float, dtype: np.dtype) -> np.ndarray:
        """Some fields, ``[field, node]``."""
        fields = aligned_empty(count * self.size, dtype).reshape(count, -1)
        fields.fill(value)
        return fields

    def inside(self, field: np.ndarray) -> np.ndarray:
        """A view of a field as the grid."""
        shape = (self.planes, self.rows, self.columns)[-len(self.strides) :]
        steps = [stride * field.itemsize for stride in self.strides]
        return np.ndarray(shape, field.dtype, field, self.origin * field.itemsize, steps)


@inlined_uncounted
def row_start(plane: int, row: int, padded: Any) -> int:
    """The node number of a row's first column."""
    return padded.origin + plane * padded.strides[0] + row * padded.strides[-2]
