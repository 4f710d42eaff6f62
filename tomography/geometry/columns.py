"""The parameters of a layered model: a thickness and a slowness for each layer at each column."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tomography.geometry.mesh import Mesh
from tomography.geometry.topography import Topography


@dataclass(frozen=True, eq=False)
class ColumnGrid:
    """Values at evenly spaced columns, which vary linearly between them."""

    ground: Topography
    level: tuple[np.ndarray, ...]

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(self.ground, np.array([0.0, 1.0]), self.level)

    @property
    def size(self) -> int:
        """How many columns there are."""
        return self._mesh.size // 2

    @property
    def positions(self) -> np.ndarray:
        """Each column's horizontal position."""
        return self._mesh.columns.reshape(self.size, -1)

    def at(self, horizontal: np.ndarray) -> sparse.csr_array:
        """The matrix that takes the values to horizontal positions."""
        return self._mesh.interpolation(horizontal, np.zeros(len(horizontal)))[:, : self.size]

    def mean_between(self, starts: np.ndarray, stops: np.ndarray) -> sparse.csr_array:
        """The matrix that averages the values along straight lines."""
        step = self.level[0][1] - self.level[0][0]
        counts = (1.5 * np.linalg.norm(stops - starts, axis=1) / step).astype(int) + 2
        blocks = []
        for rows in np.array_split(np.arange(len(counts)), 1 + counts.sum() // 500_000):
            line = np.repeat(rows, counts[rows])
            first = np.append(0, np.cumsum(counts[rows]))
            fraction = (np.arange(len(line)) - np.repeat(first[:-1], counts[rows]) + 0.5) / counts[
                line
            ]
            points = starts[line] + fraction[:, None] * (stops[line] - starts[line])
            entries = (1 / counts[line]).astype(np.float32), np.arange(len(line)), first
            blocks.append(sparse.csr_array(entries) @ self.at(points))
        return sparse.vstack(blocks, format="csr")

    def roughness(self) -> sparse.csr_array:
        """Differences between neighbours, whose squares sum to the integral of ``|∇m|²``."""
        rows = self._mesh.roughness(1.0)[self.size :]
        top = np.flatnonzero(abs(rows[:, : self.size]).sum(axis=1))
        return rows[top][:, : self.size]


@dataclass(frozen=True, eq=False)
class LayerColumns:
    """The layout of the parameters: log thicknesses layer by layer, and then log slownesses.

    Slowness varies slowly, so it is defined only at columns that are ``every`` apart.
    """

    fine: ColumnGrid
    every: int
    n_layers: int

    @cached_property
    def coarse(self) -> ColumnGrid:
        """The columns at which slowness is defined."""
        return ColumnGrid(self.fine.ground, tuple(axis[:: self.every] for axis in self.fine.level))

    @property
    def size(self) -> int:
        """How many parameters there are."""
        return (self.n_layers - 1) * self.fine.size + self.n_layers * self.coarse.size

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parts ``[layer, column]`` for thickness and for slowness. Tensors work too."""
        edge = (self.n_layers - 1) * self.fine.size
        return (
            parameters[:edge].reshape(self.n_layers - 1, -1),
            parameters[edge : self.size].reshape(self.n_layers, -1),
        )

    def uniform(self, thickness: np.ndarray, slowness: np.ndarray) -> np.ndarray:
        """The vector with one value for each layer's thickness and one for its slowness."""
        return np.append(
            np.repeat(thickness, self.fine.size), np.repeat(slowness, self.coarse.size)
        )
