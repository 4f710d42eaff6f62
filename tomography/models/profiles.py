"""The depth to any velocity, in every sample of a posterior.

A sample reaches a velocity at the depth below which it is never slower. So its *profile* holds, at
each node, the least log velocity at or below that node. Profiles never fall with depth, and
therefore their quantiles at each node give the quantiles of the depth to every velocity.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter
from scipy.special import ndtri

from tomography.geometry.mesh import Mesh

# The quantiles that a model keeps. The first and the last bound a range that holds 90%.
QUANTILES = np.linspace(0.05, 0.95, 19)
LOW, MEDIAN, HIGH, STDS_IN_RANGE = 0, 9, -1, 3.29
# Two readings each have at least this many quantiles, and this gap in ln(depth) between them.
_FEWEST, _GAP = 4, 0.15
_STEP = 0.6


def normal_scores(count: int) -> np.ndarray:
    """Evenly likely values of a standard normal variable, in rising order."""
    return ndtri((np.arange(count) + 0.5) / count)


def reach_of(mesh: Mesh, investigated: np.ndarray) -> np.ndarray:
    """How deep the rays say something. What they show holds for two depths to either side."""
    columns = 2 * investigated.max() / (mesh.level[0][1] - mesh.level[0][0])
    return maximum_filter(investigated, 2 * int(columns) + 1, mode="nearest")


def held_below(mesh: Mesh, samples: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Samples ``[sample, depth, ...]`` that stay, below the depth ``reach``, as they are there."""
    last = np.searchsorted(mesh.depths, reach).clip(0, len(mesh.depths) - 1)
    deepest = np.take_along_axis(samples, last[None, None], axis=1)
    return np.where(mesh.by_row(mesh.depths) > reach, deepest, samples)


def profiles_of(mesh: Mesh, log_velocity: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The profiles of some samples, as far down as the rays ``reach``."""
    profiles = held_below(mesh, log_velocity, reach)
    for row in reversed(range(len(mesh.depths) - 1)):
        np.minimum(profiles[:, row], profiles[:, row + 1], out=profiles[:, row])
    return profiles


def resampled(profiles: np.ndarray, depths: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Profiles at ``depths``, read at the ``wanted`` ones. Those have as many axes as they do."""
    position = np.interp(wanted, depths, np.arange(len(depths)))
    row = np.minimum(position.astype(int), len(depths) - 2)
    above, below = (np.take_along_axis(profiles, row + k, axis=1) for k in (0, 1))
    return above + (position - row).astype(np.float32) * (below - above)


def quantiles_of(profiles: np.ndarray) -> np.ndarray:
    """The velocities that give the `QUANTILES` of depth, so the fastest come first."""
    ranks = np.round((1 - QUANTILES) * len(profiles) - 0.5).astype(int)
    return np.exp(np.sort(profiles, axis=0)[ranks], dtype=np.float32)


def drawn_from(quantiles: np.ndarray, count: int) -> np.ndarray:
    """Evenly likely profiles from the result of `quantiles_of`."""
    return np.log(
        quantiles[((np.arange(count) + 0.5) * len(quantiles) / max(count, 1)).astype(int)]
    )


def depths_to(mesh: Mesh, quantiles: np.ndarray, velocity: float) -> np.ndarray:
    """The depths ``[quantile, ...]`` of a velocity, which are infinite where it is not reached."""
    count = (quantiles < velocity).sum(axis=1)
    row = (count - 1).clip(0, len(mesh.depths) - 2)
    above, below = (np.take_along_axis(quantiles, row[:, None] + k, 1)[:, 0] for k in (0, 1))
    rise = np.maximum(np.log(below / above), 1e-9)
    # A large rise from one row to the next is a step, where all its velocities are reached at once.
    share = 0.5 + ((np.log(velocity / above) / rise).clip(0, 1) - 0.5) / (1 + (rise / _STEP) ** 4)
    depths = np.where(count, mesh.depths[row] + share * np.diff(mesh.depths)[row], 0.0)
    return np.where(count == len(mesh.depths), np.inf, depths)


def depths_at(weights: sparse.csr_array, depths: np.ndarray) -> np.ndarray:
    """Interpolate depths ``[quantile, ...]`` between columns, of which some are infinite."""
    depths = depths.reshape(len(depths), -1).T
    reached = weights @ np.isfinite(depths).astype(float)
    found = weights @ np.nan_to_num(depths, posinf=0) / np.maximum(reached, 1e-9)
    return np.sort(np.where(reached >= 0.5, found, np.inf).T, axis=0)


def readings_of(depths: np.ndarray) -> list[tuple[int, float]]:
    """If quantiles of a depth fall in two groups: the middle one of each, and its probability."""
    known = depths[np.isfinite(depths)]
    gaps = np.diff(np.log(known + 1e-9))[_FEWEST - 1 : 1 - _FEWEST]
    if len(known) < len(depths) - 1 or gaps.max() < _GAP:
        return []
    count = int(gaps.argmax()) + _FEWEST
    shares = np.array([count, len(known) - count]) / len(depths)
    return list(zip((count // 2, (count + len(known)) // 2), shares.round(1).tolist(), strict=True))
