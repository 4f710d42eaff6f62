"""A prior covariance among scattered points, as sparse rows that the engine takes as roughness."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

# Correlation against distance, in ranges (Trinks 15 to 18).
CORRELATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda d: np.exp(-3 * d**2),
    "spherical": lambda d: np.where(d < 1, 1 - 1.5 * d + 0.5 * d**3, 0.0),
    "exponential": lambda d: np.exp(-3 * d),
}
# The fraction of the variance that is not correlated. Without it a Gaussian matrix is singular.
NUGGET = 0.01
_NEIGHBOURS = 14


def whitening(points: np.ndarray, shape: str) -> sparse.csr_array:
    """``L`` such that ``Lᵀ L`` is close to the inverse correlation of ``points``, given in ranges.

    Notes
    -----
    This is Vecchia's approximation. The points are taken in a random order, and a row is the
    error of kriging one from its nearest predecessors, over that error's standard deviation.
    """
    order = np.random.default_rng(0).permutation(len(points))
    points, rows, n_done = points[order], [], 0
    while n_done < len(points):
        batch = np.arange(n_done, min(2 * n_done + 2, n_done + 4000, len(points)))
        neighbours = KDTree(points[: batch[-1] + 1]).query(points[batch], 2 * _NEIGHBOURS)[1]
        earliest = np.argsort(neighbours >= batch[:, None], axis=1, kind="stable")[:, :_NEIGHBOURS]
        neighbours = np.column_stack([batch, np.take_along_axis(neighbours, earliest, axis=1)])
        valid = (neighbours < batch[:, None]) | (np.arange(_NEIGHBOURS + 1) == 0)
        neighbours = np.where(valid, neighbours, 0)
        distance = np.linalg.norm(
            points[neighbours][:, None] - points[neighbours][:, :, None], axis=-1
        )
        matrix = (1 - NUGGET) * CORRELATIONS[shape](distance) * valid[:, None] * valid[:, :, None]
        matrix[:, *np.diag_indices(_NEIGHBOURS + 1)] = 1
        weights = np.linalg.solve(matrix, np.eye(_NEIGHBOURS + 1)[None, :, :1])[..., 0]
        entries = (
            (weights / np.sqrt(weights[:, :1]))[valid],
            (valid.nonzero()[0], order[neighbours][valid]),
        )
        rows.append(sparse.csr_array(entries, (len(batch), len(points))))
        n_done = batch[-1] + 1
    return sparse.vstack(rows, format="csr")
