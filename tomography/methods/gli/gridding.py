"""From layers to the slowness at the nodes of a mesh, smoothly, and with derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tomography.geometry.columns import LayerColumns
from tomography.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Gridding:
    """Maps the parameters of `LayerColumns` to a mesh on the same columns.

    Any further parameters are one for each layer: by how much its log velocity grows over its
    ``scale`` of depth. Its slowness is then the one at the depth ``middle``.
    """

    columns: LayerColumns
    mesh: Mesh
    middle: np.ndarray | None = None
    scale: np.ndarray | None = None

    @cached_property
    def _to_fine(self) -> sparse.csr_array:
        return self.columns.coarse.at(self.columns.fine.positions)

    def layers(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The depth of each base, and each layer's slowness, as ``[layer, column]``."""
        thickness, slowness = self.columns.split(np.exp(parameters[: self.columns.size]))
        return thickness.cumsum(axis=0), (self._to_fine @ slowness.T).T

    def slowness(self, parameters: np.ndarray) -> np.ndarray:
        """The slowness at each node."""
        _, fraction, _, layer_slowness, _ = self._layer_terms(parameters)
        return (fraction * layer_slowness).sum(axis=0).ravel()

    def jacobian(self, parameters: np.ndarray) -> sparse.csr_array:
        """The derivatives of `slowness`."""
        thickness, coarse = self.columns.split(np.exp(parameters[: self.columns.size]))
        fine, fraction, fraction_slope, layer_slowness, depth_term = self._layer_terms(parameters)
        n_rows, n_columns = fraction.shape[1:]

        def by_column(values: np.ndarray) -> sparse.csr_array:
            nodes = np.flatnonzero(values)
            return sparse.csr_array(
                (values.flat[nodes], (nodes, nodes % n_columns)), (n_rows * n_columns, n_columns)
            )

        by_base = fraction_slope * (layer_slowness[:-1] - layer_slowness[1:])
        by_thickness = np.cumsum(by_base[::-1], axis=0)[::-1] * thickness[:, None]
        blocks = [by_column(values) for values in by_thickness]
        for k, values in enumerate(fraction * layer_slowness / fine[:, None]):
            blocks.append(by_column(values) @ sparse.csr_array(self._to_fine * coarse[k]))
        if self.middle is not None:
            blocks.append(
                sparse.csr_array(
                    (-fraction * layer_slowness * depth_term).reshape(len(layer_slowness), -1).T
                )
            )
        return sparse.hstack(blocks, format="csr", dtype=np.float32)

    def _layer_terms(self, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        """The terms that `slowness` and `jacobian` share.

        The first is each layer's slowness at each column. The rest are ``[layer, row, column]``:
        each layer's fraction of a node, the derivative by each base's depth of the fraction above
        it, each layer's slowness at the node, and the depth term that its gradient multiplies.
        """
        bases, slowness = self.layers(parameters)
        depths = self.mesh.depths
        # Counted in rows, an interface is always as sharp as the mesh allows, wherever it lies.
        widths = np.diff(depths)
        row = np.interp(bases, depths, np.arange(len(depths)))
        per_metre = (bases < depths[-1]) / widths[np.minimum(row.astype(int), len(widths) - 1)]
        position = np.clip((row[:, None] - np.arange(len(depths))[:, None]) / 1.5 + 0.5, 0, 1)
        above = position**2 * (3 - 2 * position)
        fraction_slope = 4 * position * (1 - position) * per_metre[:, None]
        fraction = np.diff(above, axis=0, prepend=0, append=1)
        depth_term = np.zeros((len(slowness), len(depths), 1))
        layer_slowness = slowness[:, None] + depth_term
        if self.middle is not None and self.scale is not None:
            depth_term = np.arcsinh((depths - self.middle[:, None]) / self.scale[:, None])[
                ..., None
            ]
            layer_slowness = layer_slowness * np.exp(
                -parameters[self.columns.size :][: len(layer_slowness), None, None] * depth_term
            )
        return slowness, fraction, fraction_slope, layer_slowness, depth_term
