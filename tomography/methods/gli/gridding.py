"""From layers to the slowness at the nodes of a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tomography.geometry.columns import LayerColumns
from tomography.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Gridding:
    """Maps the parameters of `LayerColumns` to a mesh on the same columns."""

    columns: LayerColumns
    mesh: Mesh

    @cached_property
    def _to_fine(self) -> sparse.csr_array:
        return self.columns.coarse.at(self.columns.fine.positions)

    def layers(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The depth of each base, and each layer's slowness, as ``[layer, column]``."""
        thickness, slowness = self.columns.split(np.exp(parameters[: self.columns.size]))
        return thickness.cumsum(axis=0), (self._to_fine @ slowness.T).T

    def slowness(self, parameters: np.ndarray) -> np.ndarray:
        """The slowness at each node."""
        return self.at_nodes(*self.layers(parameters), 1.5)

    def at_nodes(self, bases: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
        """Values ``[layer, column]`` at the nodes, with each base spread over ``width`` rows."""
        rows = np.arange(len(self.mesh.depths))
        row = np.interp(bases, self.mesh.depths, rows)
        position = np.clip((row[:, None] - rows[:, None]) / width + 0.5, 0, 1)
        fraction = np.diff(position**2 * (3 - 2 * position), axis=0, prepend=0, append=1)
        return (fraction * values[:, None]).sum(axis=0).ravel()
