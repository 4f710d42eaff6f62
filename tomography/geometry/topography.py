"""The ground surface."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from tomography.utils.arrays import median_spacing, unique_rows

# A station is down a hole if another stands over it at a steeper slope than this.
_MAX_GROUND_SLOPE = 2.5


@dataclass(frozen=True, eq=False)
class Topography:
    """A surface through local ``points``, linear between them and level beyond them."""

    points: np.ndarray

    @classmethod
    def through(cls, sources: np.ndarray, receivers: np.ndarray) -> Topography:
        """The surface that the stations stand on, leaving out those in boreholes.

        Shots may be buried, so among the receivers a shot counts only if it stands above them.
        """
        sources, receivers = (unique_rows(points)[0] for points in (sources, receivers))
        stations = _keep_highest(np.vstack([sources, receivers]))
        shots, geophones = (p[~_is_buried(p, stations)] for p in (sources, receivers))
        if len(geophones) < 2:
            return cls(_keep_highest(np.vstack([shots, geophones])))
        surface = cls(_keep_highest(geophones))
        tree = KDTree(surface.points[:, :-1])
        distance = tree.query(shots[:, :-1])[0] if len(shots) else np.zeros(0)
        step = median_spacing(tree.data)
        on_surface = (distance > 0.75 * step) | (
            (surface.depth_of(shots) < 0) & (distance > 0.2 * step)
        )
        return cls(_keep_highest(np.vstack([geophones, shots[on_surface]])))

    def __call__(self, level: np.ndarray) -> np.ndarray:
        """Elevation at horizontal positions, shaped ``[..., 1]`` on a line or else ``[..., 2]``."""
        if self.points.shape[1] == 2:
            return np.interp(level[..., 0], *self.points.T)
        flat = level.reshape(-1, 2)
        heights = self._extrapolate(flat)
        if self._triangles is not None:
            triangle = self._triangles.find_simplex(flat)
            inside = triangle >= 0
            transform = self._triangles.transform[triangle[inside]]
            barycentric = np.einsum("nij,nj->ni", transform[:, :2], flat[inside] - transform[:, 2])
            weights = np.column_stack([barycentric, 1 - barycentric.sum(axis=1)])
            corners = self.points[self._triangles.simplices[triangle[inside]], 2]
            heights[inside] = (weights * corners).sum(axis=1)
        return heights.reshape(level.shape[:-1])

    def depth_of(self, points: np.ndarray) -> np.ndarray:
        """How far below the surface each local point lies."""
        return self(points[..., :-1]) - points[..., -1]

    @cached_property
    def _triangles(self) -> Delaunay | None:
        try:
            return Delaunay(self.points[:, :2])
        except (QhullError, ValueError):
            return None

    def _extrapolate(self, horizontal: np.ndarray) -> np.ndarray:
        """The elevation at the nearest place on the outline of the points."""
        if self._triangles is None:
            return self.points[KDTree(self.points[:, :2]).query(horizontal)[1], 2]
        nearest, heights = np.full(len(horizontal), np.inf), np.zeros(len(horizontal))
        for start, end in self.points[self._triangles.convex_hull]:
            edge = end - start
            fraction = np.clip((horizontal - start[:2]) @ edge[:2] / (edge[:2] @ edge[:2]), 0, 1)
            projection = start + fraction[:, None] * edge
            distance = np.linalg.norm(projection[:, :2] - horizontal, axis=1)
            heights = np.where(distance < nearest, projection[:, 2], heights)
            nearest = np.minimum(nearest, distance)
        return heights


def _is_buried(points: np.ndarray, stations: np.ndarray) -> np.ndarray:
    count = min(len(stations), 64)
    distance, index = KDTree(stations[:, :-1]).query(points[:, :-1], list(range(1, count + 1)))
    near = (stations[index, -1] - points[:, -1:] > _MAX_GROUND_SLOPE * distance + 1e-6).any(axis=1)
    # Down a deviated well, the nearest stations are all in the well too.
    tops = stations[np.argsort(stations[:, -1])[-16:]]
    distance = np.linalg.norm(tops[:, :-1] - points[:, None, :-1], axis=2)
    return near | (tops[:, -1] - points[:, -1:] > _MAX_GROUND_SLOPE * distance + 1e-6).any(axis=1)


def _keep_highest(points: np.ndarray) -> np.ndarray:
    """The points in order of x, with only the highest of any that share a place."""
    points = points[np.argsort(-points[:, -1], kind="stable")]
    return points[np.unique(points[:, :-1].round(6), axis=0, return_index=True)[1]]
