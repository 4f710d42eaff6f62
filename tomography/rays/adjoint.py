"""The gradient of a weighted sum of times by the adjoint state, with no rays and no matrix."""

from __future__ import annotations

import numpy as np

from tomography.eikonal.fields import field_gradients
from tomography.rays.paths import Rays
from tomography.utils.threads import thread_map


def adjoint_gradient(rays: Rays, slowness: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The derivative of ``weights @ times`` by the slowness at each node of the mesh."""
    lattice = rays.lattice
    grid = lattice.filled(slowness)

    def block_gradient(block: np.ndarray) -> np.ndarray:
        cells = rays.starts[block]
        times = lattice.fields(grid, cells)
        grad_times = np.zeros_like(times)
        for lane, start in enumerate(block):
            nodes, corner_weights = lattice.corners(rays.stops[rays.picks[start]])
            np.add.at(
                grad_times[lane].ravel(), nodes, corner_weights * weights[rays.picks[start], None]
            )
        at_source = lattice.sample(grid, cells)
        grad_nodes, _, grad_source = field_gradients(
            grid, lattice.spacing, cells, at_source, times, grad_times, with_positions=False
        )
        nodes, corner_weights = lattice.corners(cells)
        np.add.at(grad_nodes.ravel(), nodes, corner_weights * grad_source[:, None])
        return lattice.from_mesh.T @ grad_nodes[lattice.solid]

    return np.sum(thread_map(block_gradient, rays.blocks), axis=0, dtype=float)
