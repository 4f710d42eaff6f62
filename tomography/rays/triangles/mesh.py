"""The Delaunay triangles that carry one layer's velocity."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.spatial import Delaunay

# The width of an equilateral triangle that has an upright side of 1.
COLUMN = 3**0.5 / 2


@dataclass(frozen=True, eq=False)
class LayerMesh:
    """Triangles that reach well beyond their layer, so that its interfaces can move.

    Attributes
    ----------
    points : numpy.ndarray
        The x and elevation of each node.
    triangles : numpy.ndarray
        The three nodes of each.
    stretch : float
        The triangles are Delaunay's once heights are multiplied by this.
    """

    points: np.ndarray
    triangles: np.ndarray
    stretch: float

    @classmethod
    def through(cls, points: np.ndarray, stretch: float) -> LayerMesh:
        """Triangulate some nodes."""
        scaled = (points - points.mean(axis=0)) * [1, stretch]
        triangles = Delaunay(scaled).simplices.astype(np.int64)
        areas = cls(points, triangles, stretch).areas
        # Rounding leaves slivers along the straight sides of the hull.
        return cls(points, triangles[areas > 1e-7 * np.median(areas)], stretch)

    @classmethod
    def regular(
        cls, x: np.ndarray, top: np.ndarray, base: np.ndarray, box: np.ndarray, cell: np.ndarray
    ) -> LayerMesh:
        """Triangles with a side and a height of ``cell`` round a layer, and tall ones beyond it.

        Every triangle has an upright side, so that a weak vertical gradient is not swamped by
        lateral changes. ``box`` is the least and the greatest elevation to be reached.
        """
        width, height = COLUMN * cell[0], cell[1]
        columns = x[0] + width * np.arange(-1, np.ceil(np.ptp(x) / width) + 2)
        rows = np.arange(box[1] + 1.5 * height, box[0] - 2 * height, -height)
        z = rows - 0.5 * height * (np.arange(len(columns)) % 2)[:, None]
        high = maximum_filter1d(np.interp(columns, x, top), 3)[:, None] + 1.2 * height
        low = minimum_filter1d(np.interp(columns, x, base), 3)[:, None] - 1.2 * height
        wanted = (z <= high) & (z >= low)
        z[:, 0], z[:, -1] = rows[0] + height, rows[-1] - height
        wanted[:, [0, -1]] = True
        points = np.column_stack([np.broadcast_to(columns[:, None], z.shape)[wanted], z[wanted]])
        return cls.through(points, float(cell[0] / height))

    def split(self, which: np.ndarray) -> LayerMesh:
        """Add a node halfway along each side of some triangles, after the existing nodes."""
        sides = np.unique(self._sides.reshape(-1, 3, 2)[which].reshape(-1, 2), axis=0)
        points = np.vstack([self.points, self.points[sides].mean(axis=1)])
        return LayerMesh.through(points, self.stretch)

    @cached_property
    def areas(self) -> np.ndarray:
        """The area of each triangle."""
        corners = self.points[self.triangles]
        return 0.5 * np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))

    @cached_property
    def barycentric(self) -> np.ndarray:
        """``[triangle, corner, 3]``: a corner's weight at a point is this times ``(x, z, 1)``."""
        corners = self.points[self.triangles].transpose(0, 2, 1)
        return np.linalg.inv(np.concatenate([corners, np.ones_like(corners[:, :1])], axis=1))

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The triangle across from each corner, or -1."""
        keys = self._sides @ [len(self.points), 1]
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        one, other = order[shared], order[shared + 1]
        across = np.full(len(keys), -1)
        across[one], across[other] = other // 3, one // 3
        return across.reshape(-1, 3)

    @property
    def _sides(self) -> np.ndarray:
        return np.sort(self.triangles[:, [[1, 2], [2, 0], [0, 1]]], axis=2).reshape(-1, 2)
