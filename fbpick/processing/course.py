"""The course of a crooked line, along which its midpoints are binned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import coo_array, csgraph
from scipy.spatial import Delaunay, KDTree

from tomography.utils.arrays import unique_rows

# On a line, the way along it between a source and its receiver is at most this many times their
# offset. A right angle gives 1.41.
_MAX_DETOUR = 1.6
# Its stations lie within this many receiver intervals of it, or this share of the median offset.
_MAX_STEPS_ASIDE, _MAX_SHARE_ASIDE = 3.0, 0.15
# The course is smoothed over this share of the median offset, since midpoints cut its corners.
_SMOOTHING_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Course:
    """A smooth curve on the map: its ``points``, and the ``distance`` along it of each."""

    points: np.ndarray
    distance: np.ndarray

    @classmethod
    def of(cls, sources: np.ndarray, receivers: np.ndarray, step: float) -> Course | None:
        """The course of the receivers, or None if they are in a straight line or cover an area."""
        stations = unique_rows(receivers[:, :2])[0]
        centred = stations - stations.mean(axis=0)
        if len(stations) < 8 or np.ptp(centred @ np.linalg.svd(centred, False)[2][1]) < step:
            return None
        subset = slice(None, None, 1 + len(sources) // 20_000)
        ends = sources[subset, :2], receivers[subset, :2]
        offsets = np.linalg.norm(ends[1] - ends[0], axis=1)
        usual, path = float(np.median(offsets)), _longest_path(stations)
        reach = offsets.max() + step
        rough = cls._through(path, step, step, reach)
        along = [rough.along(points) for points in ends]
        aside = [np.linalg.norm(rough.at(d) - p, axis=1) for d, p in zip(along, ends, strict=True)]
        near = np.max(aside, axis=0) < max(_MAX_STEPS_ASIDE * step, _MAX_SHARE_ASIDE * usual)
        direct = np.abs(along[1] - along[0]) < _MAX_DETOUR * offsets + step
        if np.mean(near & direct) < 0.9:
            return None
        return cls._through(path, step, max(_SMOOTHING_SHARE * usual, step), reach)

    @classmethod
    def _through(cls, path: np.ndarray, step: float, smoothing: float, reach: float) -> Course:
        """Smooth a path, and carry it straight on beyond each end, for shots off the spread."""
        distance = _distances(path)
        even = np.linspace(0, distance[-1], int(4 * distance[-1] / step) + 2)
        points, pad = np.column_stack([np.interp(even, distance, v) for v in path.T]), len(even) - 1
        points = np.pad(points, [(pad, pad), (0, 0)], "reflect", reflect_type="odd")
        points = gaussian_filter1d(points, min(smoothing / even[1], pad / 4), axis=0)[pad:-pad]
        beyond = np.arange(1, int(reach / even[1]) + 2)[:, None]
        before = points[0] + beyond[::-1] * (points[0] - points[1])
        points = np.vstack([before, points, points[-1] + beyond * (points[-1] - points[-2])])
        distance = _distances(points)
        return cls(points, distance - distance[len(before)])

    def along(self, points: np.ndarray) -> np.ndarray:
        """The distance along the course of the nearest place to each map position."""
        nearest = KDTree(self.points).query(points[:, :2])[1]
        tangents = np.gradient(self.points, self.distance, axis=0)[nearest]
        return self.distance[nearest] + ((points[:, :2] - self.points[nearest]) * tangents).sum(1)

    def at(self, distance: np.ndarray) -> np.ndarray:
        """The map's x and y at distances along the course."""
        return np.column_stack([np.interp(distance, self.distance, v) for v in self.points.T])


def _distances(path: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))


def _longest_path(stations: np.ndarray) -> np.ndarray:
    """The stations in order, along the longest way through their minimum spanning tree."""
    triangles = Delaunay(stations - stations.mean(axis=0), qhull_options="QJ").simplices
    sides = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
    edges = unique_rows(sides)[0].T
    lengths = np.linalg.norm(stations[edges[0]] - stations[edges[1]], axis=1)
    tree = csgraph.minimum_spanning_tree(coo_array((lengths, tuple(edges)), (len(stations),) * 2))
    first = int(csgraph.dijkstra(tree, False, 0).argmax())
    distance, previous = csgraph.dijkstra(tree, False, first, return_predecessors=True)
    order = [int(distance.argmax())]
    while order[-1] != first:
        order.append(previous[order[-1]])
    # The stations are sorted by x, so the course starts at its western end.
    return stations[order if order[0] < first else order[::-1]]
