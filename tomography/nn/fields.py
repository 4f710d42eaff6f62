"""Times read from the eikonal solver's fields, with exactly the solver's derivatives."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from tomography.eikonal.fields import field_changes, field_gradients, time_fields
from tomography.protocols import Linearised
from tomography.rays.paths import Rays
from tomography.utils.threads import thread_map


class FieldOperator:
    """An operator of the logarithm of a mesh's slowness. It holds a few fields at a time.

    Each time is scaled so that, in the ``reference`` slowness, it is the time along its ray.
    """

    def __init__(self, rays: Rays, reference: np.ndarray, dtype: Any) -> None:
        self.rays, self.lattice, self.dtype, self.reference = rays, rays.lattice, dtype, reference
        self.rows = [np.concatenate([rays.picks[k] for k in block]) for block in rays.blocks]
        self.readers = [self._reader(block) for block in rays.blocks]
        self.factors = np.ones(len(rays.acquisition))
        times = self(np.log(reference)).times
        np.divide(rays.times(reference), times, self.factors, where=times > 0)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        slowness = np.exp(parameters)
        grid = self._on_lattice(slowness, np.inf)
        jacobian = LinearOperator(
            (len(self.factors), len(slowness)),
            matvec=lambda step: self._read(grid, self._on_lattice(slowness * step.ravel(), 0)),
            rmatvec=lambda weights: slowness * self._gradient(grid, weights.ravel() * self.factors),
            dtype=float,
        )
        return Linearised(self._read(grid, None), jacobian)

    def take(self, rows: np.ndarray) -> FieldOperator:
        """The operator for a subset of the picks."""
        rays = Rays(self.lattice, self.rays.acquisition.take(rows))
        return FieldOperator(rays, self.reference, self.dtype)

    def _reader(self, block: np.ndarray) -> sparse.csr_array:
        """From a block's fields to its times. Time over distance is what is interpolated."""
        picks, shape = [self.rays.picks[start] for start in block], self.lattice.solid.shape
        field = np.repeat(np.arange(len(block)), [len(rows) for rows in picks])[:, None]
        starts, stops = self.rays.starts[block][field], self.rays.stops[np.concatenate(picks)]
        nodes, weights = self.lattice.corners(stops)
        to_nodes = np.linalg.norm(np.stack(np.unravel_index(nodes, shape), -1) - starts, axis=-1)
        weights = np.where(to_nodes > 1e-3, weights, 0)
        scale = np.linalg.norm(stops[:, None] - starts, axis=-1) / weights.sum(1, keepdims=True)
        values, size = scale * weights / np.maximum(to_nodes, 1e-3), self.lattice.solid.size
        rows, used = np.indices(nodes.shape)[0], values > 0
        places = rows[used], (field * size + nodes)[used]
        return sparse.csr_array(
            (values[used].astype(self.dtype), places), (len(stops), len(block) * size)
        )

    def _on_lattice(self, values: np.ndarray, in_air: float) -> np.ndarray:
        grid = np.full(self.lattice.solid.shape, in_air, self.dtype)
        grid[self.lattice.solid] = self.lattice.from_mesh @ values
        return grid

    def _solved(self, grid: np.ndarray, number: int) -> tuple[Any, ...]:
        """A block's arguments for the solver's derivatives, the last of which is its fields."""
        cells = self.rays.starts[self.rays.blocks[number]]
        given = grid, self.lattice.spacing, cells, self.lattice.sample(grid, cells)
        return *given, time_fields(*given)

    def _read(self, grid: np.ndarray, change: np.ndarray | None) -> np.ndarray:
        """The times, or what a ``change`` of the lattice's slowness does to them."""
        found = np.empty(len(self.factors))

        def read(number: int) -> None:
            *_, cells, _, fields = solved = self._solved(grid, number)
            if change is not None:
                changes = change, 0 * cells, self.lattice.sample(change, cells)
                fields = partial(field_changes, changes=changes)(*solved)
            found[self.rows[number]] = self.readers[number] @ fields.ravel()

        thread_map(read, range(len(self.rows)))
        return found * self.factors

    def _gradient(self, grid: np.ndarray, weights: np.ndarray) -> np.ndarray:
        def pull_back(number: int) -> np.ndarray:
            *_, cells, _, fields = solved = self._solved(grid, number)
            incoming = self.readers[number].T @ weights[self.rows[number]].astype(self.dtype)
            of_block = partial(field_gradients, gradient=incoming.reshape(fields.shape))
            by_node, _, by_source = of_block(*solved, with_positions=False)
            nodes, shares = self.lattice.corners(cells)
            np.add.at(by_node.ravel(), nodes, shares * by_source[:, None])
            return self.lattice.from_mesh.T @ by_node[self.lattice.solid]

        return np.sum(thread_map(pull_back, range(len(self.rows))), axis=0, dtype=float)
