"""Small helpers for arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree


def unique_rows(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order, and the index of each row among them.

    This is ``numpy.unique`` along axis 0, which is ten times slower.
    """
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))[: len(points)]
    index = np.empty(len(points), np.intp)
    index[order] = np.cumsum(new) - 1
    return ordered[new], index


def group_indices(owner: np.ndarray, by: np.ndarray | None = None) -> list[np.ndarray]:
    """For each number from 0, the places where ``owner`` holds it, in the order of any ``by``."""
    order = np.lexsort((owner,) if by is None else (by, owner))
    return np.split(order, np.cumsum(np.bincount(owner))[:-1])


def median_spacing(points: np.ndarray) -> float:
    """The median distance from each of some distinct points to its nearest neighbour."""
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))


def robust_std(values: np.ndarray) -> float:
    """The standard deviation about zero, from the median absolute value; 0 for no values."""
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0


def argmin_with_margin(errors: Sequence[float], margin: float) -> int:
    """The index of the least error. A later one must beat the best by the fraction ``margin``."""
    best = 0
    for number, error in enumerate(errors):
        if error < (1 - margin) * errors[best]:
            best = number
    return best


def subdivide(corners: np.ndarray, longest: float) -> np.ndarray:
    """The corners, with each gap between them cut into equal parts no longer than ``longest``."""
    corners = corners[np.append(np.diff(corners) > 1e-3 * longest, True)]
    parts = np.append(0, np.cumsum(np.ceil(np.diff(corners) / longest - 1e-9)))
    return np.interp(np.arange(parts[-1] + 1), parts, corners)
