"""The regular grid on which the eikonal equation is solved for a mesh."""

from __future__ import annotations

from copy import copy

import numpy as np

from tomography.eikonal.fields import time_fields
from tomography.geometry.mesh import Mesh

# The surface velocity extends this many cells into the air, so that a station always has rock at
# the corners of its cell.
_CELLS_ABOVE = 1.5


class Lattice:
    """Nodes ``spacing`` apart, shaped ``[z, (y,) x]`` with z running down, that enclose a mesh.

    Nodes in the air, and under the mesh, are infinitely slow and cost the solver almost nothing.
    """

    def __init__(self, mesh: Mesh, spacing: float) -> None:
        self.mesh, self.spacing = mesh, spacing
        axes = [np.arange(axis[0], axis[-1] + 0.999 * spacing, spacing) for axis in mesh.level]
        self.columns = columns = np.stack(np.meshgrid(*axes), axis=-1)
        self.surface = mesh.ground(columns)
        top = self.surface.max() + spacing
        z = np.arange(top, self.surface.min() - mesh.depths[-1] - 2 * spacing, -spacing)
        self.corner = np.array([*(axis[0] for axis in axes), top])
        depth = self.surface - z.reshape(-1, *[1] * len(axes))
        above = _CELLS_ABOVE + _half_rise(self.surface) / spacing
        self.solid = (depth >= -above * spacing) & (depth <= mesh.depths[-1] + 2 * spacing)
        horizontal = np.broadcast_to(columns, (*depth.shape, len(axes)))[self.solid]
        self.from_mesh = mesh.interpolation(horizontal, depth[self.solid])

    def cells(self, points: np.ndarray) -> np.ndarray:
        """Local positions as fractional node numbers along each array axis."""
        cells = ((points - self.corner) / self.spacing)[:, ::-1].copy()
        cells[:, 0] *= -1
        return cells.clip(0, np.array(self.solid.shape) - 1)

    def points(self, cells: np.ndarray) -> np.ndarray:
        """The inverse of `cells`."""
        steps = np.append(np.ones(cells.shape[-1] - 1), -1.0) * self.spacing
        return self.corner + cells[..., ::-1] * steps

    def above(self, elevation: np.ndarray) -> Lattice:
        """This lattice with nothing solid below an elevation for each of its columns."""
        z = self.corner[-1] - self.spacing * np.arange(len(self.solid))
        kept, part = (z[:, None] >= elevation.ravel()).reshape(self.solid.shape), copy(self)
        rows = np.flatnonzero(kept.any(axis=tuple(range(1, kept.ndim))))[-1] + 2
        part.solid, part.from_mesh = (self.solid & kept)[:rows], self.from_mesh[kept[self.solid]]
        return part

    def filled(self, slowness: np.ndarray) -> np.ndarray:
        """The mesh's slowness at every node."""
        grid = np.full(self.solid.shape, np.inf, np.float32)
        grid[self.solid] = self.from_mesh @ slowness.astype(np.float32).ravel()
        return grid

    def fields(
        self, grid: np.ndarray, cells: np.ndarray, left: int = 0, right: int | None = None
    ) -> np.ndarray:
        """Times ``[source, *shape]`` through a `filled` grid, between two of its nodes along x."""
        part, within = np.ascontiguousarray(grid[..., left:right]), cells.copy()
        within[:, -1] -= left
        return time_fields(part, self.spacing, within, self.sample(grid, cells), guide=True)

    def sample(self, grid: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """A grid's values between its nodes."""
        nodes, weights = self.corners(cells)
        return (weights * np.nan_to_num(grid.flat[nodes], posinf=0.0)).sum(axis=1)

    def corners(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat numbers of the nodes round each point, and their weights without the air."""
        shape = self.solid.shape
        steps = np.indices((2,) * len(shape)).reshape(len(shape), -1).T
        low = np.minimum(cells.astype(int), np.array(shape) - 2)
        fraction = (cells - low)[:, None]
        nodes = np.ravel_multi_index(tuple(np.moveaxis(low[:, None] + steps, -1, 0)), shape)
        weights = np.where(steps, fraction, 1 - fraction).prod(axis=-1) + 1e-9
        weights = weights * self.solid.flat[nodes]
        return nodes, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)


def spacing_for(mesh: Mesh, wanted: float, most_nodes: float) -> float:
    """``wanted``, or more if the lattice would otherwise exceed ``most_nodes``."""
    relief = np.ptp(mesh.ground.points[:, -1])
    # Air costs memory but little time, so it counts for less.
    volume = np.prod([np.ptp(axis) for axis in mesh.level]) * (mesh.depths[-1] + 0.4 * relief)
    return float(max(wanted, (volume / most_nodes) ** (1 / len(mesh.shape))))


def _half_rise(surface: np.ndarray) -> np.ndarray:
    """Half of what the ground rises across one cell. Steep ground needs that much more cover."""
    rise = np.zeros_like(surface)
    for axis in range(surface.ndim):
        rise += np.abs(np.gradient(surface, axis=axis))
    return 0.5 * rise
