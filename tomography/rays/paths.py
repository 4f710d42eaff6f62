"""The path matrix of an acquisition: how far each ray runs at each node of a mesh."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from tomography.eikonal.fields import group_nearby
from tomography.geometry.acquisition import Acquisition
from tomography.rays.lattice import Lattice
from tomography.rays.tracing import descend, negative_gradient, trace
from tomography.utils.arrays import group_indices
from tomography.utils.threads import thread_map

_Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
# The start points of a block of time fields, and the end points of the rays from each.
_Ends = tuple[np.ndarray, list[np.ndarray]]


class Rays:
    """Thin rays between the pairs of an acquisition, solved from whichever end has fewer stations.

    Notes
    -----
    A time is ``G s``, the slowness summed along the ray, and by Fermat's principle ``G`` is
    also its derivative (Law 3.4). The same principle makes that sum far less sensitive to the
    lattice's spacing than the time field that guided the ray.
    """

    def __init__(self, lattice: Lattice, acquisition: Acquisition) -> None:
        self.lattice, self.acquisition = lattice, acquisition
        swapped = len(acquisition.geophones[0]) < len(acquisition.shots[0])
        starts, start_index = acquisition.geophones if swapped else acquisition.shots
        self.starts = lattice.cells(starts)
        self.stops = lattice.cells(acquisition.sources if swapped else acquisition.receivers)
        self.picks = group_indices(start_index)
        # Even a short line has several blocks, so that threads can share it.
        self.blocks = group_nearby(self.starts, int(np.clip(-(-len(starts) // 4), 4, 16)))

    def paths(self, slowness: np.ndarray | None) -> sparse.csr_array:
        """Lengths in metres, ``[pick, node]``, for the mesh's slowness; straight rays for None."""
        grid = None if slowness is None else self.lattice.filled(slowness)
        block_ends = [self._ends(block) for block in self.blocks]
        traced = list(
            self.acquisition.mapper(partial(_trace_block, self.lattice, grid), block_ends)
        )
        counts = np.zeros(len(self.acquisition), np.int64)
        for block, rows in zip(self.blocks, traced, strict=True):
            for start, (ray_counts, _, _) in zip(block, rows, strict=True):
                counts[self.picks[start]] = ray_counts
        starts = np.append(0, np.cumsum(counts))
        nodes, lengths = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32)
        for block in self.blocks[::-1]:
            for start, (ray_counts, ray_nodes, values) in zip(block, traced.pop(), strict=True):
                first = starts[self.picks[start]]
                if (np.diff(self.picks[start]) == 1).all():
                    destination: slice | np.ndarray = slice(first[0], first[0] + len(ray_nodes))
                else:
                    destination = np.repeat(
                        first - np.cumsum(ray_counts) + ray_counts, ray_counts
                    ) + np.arange(len(ray_nodes))
                nodes[destination], lengths[destination] = (
                    ray_nodes,
                    values * np.float32(self.lattice.spacing),
                )
        shape = len(counts), self.lattice.mesh.size
        return sparse.csr_array((lengths, nodes, starts.astype(np.int32)), shape)

    def times(self, slowness: np.ndarray, straight: bool = False) -> np.ndarray:
        """The time along each ray. Only a few shots' paths are in memory at once."""
        grid = None if straight else self.lattice.filled(slowness)
        times = np.zeros(len(self.acquisition))
        per_cell = slowness.ravel() * self.lattice.spacing

        def sum_block(block: np.ndarray) -> None:
            rows = _trace_block(self.lattice, grid, self._ends(block))
            for start, (ray_counts, nodes, lengths) in zip(block, rows, strict=True):
                cumulative = np.append(0.0, np.cumsum(lengths * per_cell[nodes]))
                times[self.picks[start]] = np.diff(cumulative[np.append(0, np.cumsum(ray_counts))])

        thread_map(sum_block, self.blocks)
        return times

    def ray_paths(self, slowness: np.ndarray) -> list[np.ndarray]:
        """Local points along each ray, to be drawn. They come in no particular order."""
        lattice, paths = self.lattice, []
        grid = lattice.filled(slowness)
        for block in self.blocks:
            for start, times in zip(block, lattice.fields(grid, self.starts[block]), strict=True):
                field = negative_gradient(times.reshape(len(times), -1, times.shape[-1]))
                for stop in in_3d(self.stops[self.picks[start]]):
                    cells = descend(field, in_3d(self.starts[[start]])[0], stop)
                    paths.append(lattice.points(cells if times.ndim == 3 else cells[:, ::2]))
        return paths

    def _ends(self, block: np.ndarray) -> _Ends:
        return self.starts[block], [self.stops[self.picks[start]] for start in block]


def _trace_block(lattice: Lattice, grid: np.ndarray | None, ends: _Ends) -> list[_Rows]:
    mesh, (starts, stops) = lattice.mesh, ends
    surface = np.atleast_2d(lattice.corner[-1] - lattice.surface) / lattice.spacing
    per_cell = [lattice.spacing / (axis[1] - axis[0]) for axis in mesh.level]
    geometry = (
        surface,
        mesh.depths / lattice.spacing,
        (mesh.shape[1] if len(per_cell) == 2 else 1, mesh.shape[-1]),
        (per_cell[-1], per_cell[0]),
    )
    # No ray strays further past its ends than the lattice is deep, so a long line is cut there.
    x = np.vstack([starts, *stops])[:, -1]
    left, right = max(int(x.min()) - len(lattice.solid), 0), int(x.max()) + len(lattice.solid) + 2
    times = None if grid is None else lattice.fields(grid, starts, left, right)
    rows = []
    for lane, (source, receivers) in enumerate(zip(in_3d(starts), stops, strict=True)):
        field = np.zeros((1, 1, 1, 3), np.float32)
        if times is not None:
            field = negative_gradient(times[lane].reshape(len(times[lane]), len(surface), -1))
        rows.append(trace(field, source, in_3d(receivers), *geometry, times is None, left))
    return rows


def in_3d(cells: np.ndarray) -> np.ndarray:
    """Cells as 3-D coordinates. Those of a line get a y of 0."""
    return np.ascontiguousarray(np.insert(cells, 1, 0.0, axis=1) if cells.shape[1] == 2 else cells)


def scale_columns(paths: sparse.csr_array, by_column: np.ndarray) -> sparse.csr_array:
    """Multiply each column of a matrix in place, a chunk at a time to spare memory."""
    factors = by_column.astype(paths.dtype).ravel()
    for first in range(0, paths.nnz, 1 << 20):
        chunk = slice(first, first + (1 << 20))
        paths.data[chunk] *= factors[paths.indices[chunk]]
    return paths
