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
# The share of the variance that is not correlated. Without it a Gaussian matrix is singular.
NUGGET = 0.01
_NEIGHBOURS = 14


def whitening(points: np.ndarray, shape: str) -> sparse.csr_array:
    """``L`` such that ``Lᵀ L`` is close to the inverse correlation of ``points``, given in ranges.

    Notes
    -----
    This is Vecchia's approximation. The points are taken in a random order, and a row is the
    error of kriging one from its nearest forerunners, over that error's standard deviation.
    """
    order = np.random.default_rng(0).permutation(len(points))
    points, rows, done = points[order], [], 0
    while done < len(points):
        own = np.arange(done, min(2 * done + 2, done + 4000, len(points)))
        near = KDTree(points[: own[-1] + 1]).query(points[own], 2 * _NEIGHBOURS)[1]
        earliest = np.argsort(near >= own[:, None], axis=1, kind="stable")[:, :_NEIGHBOURS]
        near = np.column_stack([own, np.take_along_axis(near, earliest, axis=1)])
        real = (near < own[:, None]) | (np.arange(_NEIGHBOURS + 1) == 0)
        near = np.where(real, near, 0)
        apart = np.linalg.norm(points[near][:, None] - points[near][:, :, None], axis=-1)
        matrix = (1 - NUGGET) * CORRELATIONS[shape](apart) * real[:, None] * real[:, :, None]
        matrix[:, *np.diag_indices(_NEIGHBOURS + 1)] = 1
        weights = np.linalg.solve(matrix, np.eye(_NEIGHBOURS + 1)[None, :, :1])[..., 0]
        entries = (weights / np.sqrt(weights[:, :1]))[real], (real.nonzero()[0], order[near][real])
        rows.append(sparse.csr_array(entries, (len(own), len(points))))
        done = own[-1] + 1
    return sparse.vstack(rows, format="csr")
