"""The ground surface."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from tomography.utils.arrays import median_spacing, unique_rows

# A station is down a hole if another stands over it at a steeper slope than this.
_MAX_GROUND_SLOPE = 2.5
# Shots are all taken to be in holes if nearly all lie under the receivers, usually by this much.
_MIN_HOLE = 0.4
# Stations that are less than this many metres under water are taken to float.
_MIN_BED_DEPTH = 2.0


@dataclass(frozen=True, eq=False)
class Topography:
    """A surface through local ``points``, linear between them and level beyond them."""

    points: np.ndarray

    @classmethod
    def through(
        cls, sources: np.ndarray, receivers: np.ndarray, burial: np.ndarray | None = None
    ) -> Topography:
        """The surface that the stations stand on, leaving out those in boreholes.

        Shots may be buried, so among the receivers a shot counts only if it stands above them.
        Elsewhere it counts with the depth of its hole. ``burial`` has a row for each of the
        ``sources``, with that depth and the uphole time; either is 0 or NaN if it is not known.
        """
        burial = np.zeros((len(sources), 2)) if burial is None else np.nan_to_num(burial)
        (sources, index), receivers = unique_rows(sources), unique_rows(receivers)[0]
        holes = np.zeros((len(sources), 2))
        holes[index] = burial
        stations = _keep_highest(np.vstack([sources, receivers]))
        exposed, geophones = (
            ~_is_buried(sources, stations),
            receivers[~_is_buried(receivers, stations)],
        )
        if len(geophones) < 2:
            return cls(_keep_highest(np.vstack([sources[exposed], geophones])))
        surface = cls(_keep_highest(geophones))
        tree = KDTree(surface.points[:, :-1])
        spacings = tree.query(sources[:, :-1])[0] / median_spacing(tree.data)
        below, inside = surface.depth_of(sources), surface._encloses(sources) | (spacings <= 0.75)
        depth = _hole_depths(holes, below, inside)
        # A depth that is only estimated says less about the ground than the receivers around do.
        far = (spacings > 0.75) & ~(inside & (depth > 0) & (holes[:, 0] <= 0))
        tops = sources + np.outer(depth, np.eye(sources.shape[1])[-1])
        counted = (far & (exposed | (depth > 0))) | (exposed & (below < 0) & (spacings > 0.2))
        return cls(_keep_highest(np.vstack([geophones, tops[counted]])))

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

    def _encloses(self, points: np.ndarray) -> np.ndarray:
        """Which local points are within the outline of this surface's own."""
        if self.points.shape[1] == 2:
            return (points[:, 0] >= self.points[0, 0]) & (points[:, 0] <= self.points[-1, 0])
        if self._triangles is None:
            return np.zeros(len(points), bool)
        return self._triangles.find_simplex(points[:, :2]) >= 0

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


def flooded(
    sources: np.ndarray, receivers: np.ndarray, level: float
) -> tuple[Topography, Topography | None]:
    """The top of water or land, and the bed, which is None if all the stations float.

    The bed runs through the receivers or the shots, whichever lie deeper.
    """
    ends = [_keep_highest(unique_rows(points)[0]) for points in (receivers, sources)]
    depths = [np.quantile(level - points[:, -1], 0.75) for points in ends]
    bed = Topography(ends[int(depths[1] > depths[0] + _MIN_BED_DEPTH)])
    top = bed.points.copy()
    top[:, -1] = np.maximum(top[:, -1], level)
    return Topography(top), bed if max(depths) > _MIN_BED_DEPTH else None


def _hole_depths(holes: np.ndarray, below: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Each shot's depth: as given, or from its uphole time, or else that of the other shots.

    ``below`` is how far each lies under the receivers' surface, which is sure only ``inside`` it.
    """
    given, uphole = holes.T
    depth, timed = np.zeros(len(holes)), inside & (uphole > 0)
    usual = np.median(below[inside]) if inside.any() else 0.0
    if usual > _MIN_HOLE and np.mean(below[inside] > usual / 3) >= 0.8:
        depth += usual
    if timed.any():
        velocity = max(np.median(below[timed] / uphole[timed]), 0.0)
        depth = np.where(uphole > 0, velocity * uphole, depth)
    elif uphole.any():
        depth = np.where(uphole > 0, below.clip(0), depth)
    return np.where(given > 0, given, depth)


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
