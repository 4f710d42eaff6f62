"""Reflections from a surface that floats in a mesh, timed by the eikonal solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.eikonal.fields import group_nearby
from tomography.geometry.acquisition import Acquisition
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays
from tomography.utils.arrays import unique_rows

# The lattice stays solid this many cells under the reflector, so that times can be read on it.
_CELLS_BELOW = 2.0
_STATIONS_PER_BLOCK = 32


class Reflections:
    """Each pick's two legs, for a slowness and for an ``elevation`` at each column of the mesh.

    Attributes
    ----------
    bounces
        The local position of each reflection point.
    legs
        The rays from every source to those points, and then from every receiver.
    by_elevation
        ``[pick, column]``: the derivatives of the times with respect to the reflector's elevation.

    Notes
    -----
    Nothing passes under the reflector, so no wave can turn there and come first. By Fermat's
    principle the ray then reflects where the times from its two ends have the least sum. That
    sum's vertical gradient there, ``2 u cos θ cos φ``, is the derivative by depth.
    """

    def __init__(
        self,
        lattice: Lattice,
        acquisition: Acquisition,
        slowness: np.ndarray,
        elevation: np.ndarray,
    ) -> None:
        mesh, horizontal = lattice.mesh, lattice.columns.reshape(lattice.surface.size, -1)
        to_points = mesh.horizontal_interpolation(horizontal)
        points = np.column_stack([horizontal, to_points @ elevation.ravel()])
        lattice = lattice.above(points[:, -1] - _CELLS_BELOW * lattice.spacing)
        ends = np.vstack([acquisition.sources, acquisition.receivers])
        stations, index = unique_rows(ends)
        times, slopes = _times_on_reflector(lattice, slowness, stations, points)

        pairs, best = index.reshape(2, -1), np.empty(len(acquisition), int)
        for rows in np.array_split(np.arange(len(best)), 1 + len(best) * len(points) // 2**22):
            best[rows] = (times[pairs[0, rows]] + times[pairs[1, rows]]).argmin(axis=1)
        self.bounces = points[best]
        self.legs = Rays(
            lattice, replace(acquisition, sources=ends, receivers=points[np.tile(best, 2)])
        )
        rate = slopes[pairs, best].sum(axis=0)
        self.by_elevation = sparse.csr_array(to_points[best] * rate[:, None])


def _times_on_reflector(
    lattice: Lattice, slowness: np.ndarray, stations: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Times ``[station, point]``, and what they gain for each metre that a point rises."""
    grid, cells = lattice.filled(slowness), lattice.cells(stations)
    half = 0.5 * lattice.spacing * np.eye(points.shape[1])[-1]
    nodes, weights = lattice.corners(lattice.cells(np.vstack([points + half, points - half])))
    times = np.empty((len(stations), 2 * len(points)), np.float32)
    for block in group_nearby(cells, _STATIONS_PER_BLOCK):
        fields = lattice.fields(grid, cells[block]).reshape(len(block), -1)
        times[block] = (np.nan_to_num(fields[:, nodes], posinf=1e6) * weights).sum(axis=2)
    above, below = np.split(times, 2, axis=1)
    return 0.5 * (above + below), (above - below) / lattice.spacing
