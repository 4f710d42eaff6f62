"""A smooth section: a cubic B-spline of log slowness. Here z is down, and x is along the line."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from tomography.utils.compiling import compiled, inlined

# Knots beyond the ground and the first column. The spline is level past the last but one.
MARGIN = 4


class Spline(NamedTuple):
    """A spline whose rows of knots follow the topography, which is itself a spline.

    Attributes
    ----------
    values : numpy.ndarray
        The coefficients of log slowness, ``[row, column]``.
    ground : numpy.ndarray
        The coefficients of the ground's z, one for each column.
    x : float
        The x of the column numbered `MARGIN`.
    width : float
        The distance between columns, in metres.
    height : float
        The distance between rows at the ground.
    growth : float
        What the height gains for each metre of depth.
    """

    values: np.ndarray
    ground: np.ndarray
    x: float
    width: float
    height: float
    growth: float

    @classmethod
    def through(cls, slowness: np.ndarray, spacing: float) -> Spline:
        """The spline through the nodes of a grid. Infinite ones take the nearest finite value."""
        nearest = ndimage.distance_transform_edt(np.isinf(slowness), 1, False, True)
        logs = np.pad(np.log(slowness[tuple(nearest)], dtype=float), MARGIN, mode="edge")
        values = ndimage.spline_filter(logs, mode="nearest")
        return cls(values, np.zeros(values.shape[1]), 0.0, float(spacing), float(spacing), 0.0)

    def depths(self) -> np.ndarray:
        """The depth of each row of knots."""
        rows = np.arange(len(self.values)) - float(MARGIN)
        below = np.expm1(self.growth * rows) / self.growth if self.growth else rows
        return self.height * np.where(rows > 0, below, rows)

    def columns(self) -> np.ndarray:
        """The x of each column of knots."""
        return self.x + self.width * (np.arange(self.values.shape[1]) - MARGIN)

    def basis(self, x: np.ndarray, z: np.ndarray) -> sparse.csr_array:
        """The matrix that takes the coefficients to log slowness at points."""
        knots, weights = _basis(self, np.asarray(x, float), np.asarray(z, float))
        entries = weights.ravel(), knots.ravel(), 16 * np.arange(len(x) + 1, dtype=np.int32)
        return sparse.csr_array(entries, (len(x), self.values.size))


@inlined
def _cubic_weights(position: float, count: int) -> Any:
    """The first of four knots, and their weights in a value and in its two derivatives."""
    inside = 1.0 if 1 <= position <= count - 2 else 0.0
    position = min(position, count - 2.000001) if position > 1 else 1.0
    first = int(position)
    t = position - first
    r, h = 1 - t, 0.5 * inside
    return (
        first - 1,
        (r * r * r / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - r * r * (1 - r / 2), t * t * t / 6),
        (-h * r * r, h * t * (3 * t - 4), -h * r * (3 * r - 4), h * t * t),
        (inside * r, inside * (3 * t - 2), inside * (3 * r - 2), inside * t),
    )


@inlined
def _dot(weights: Any, values: np.ndarray, at: int) -> float:
    return (weights[0] * values[at] + weights[1] * values[at + 1]) + (
        weights[2] * values[at + 2] + weights[3] * values[at + 3]
    )


@inlined
def locate(s: Spline, x: float, z: float) -> Any:
    """`_cubic_weights` across and down; the row height; the ground's slope and curvature."""
    across = _cubic_weights((x - s.x) / s.width + MARGIN, s.values.shape[1])
    depth = z - _dot(across[1], s.ground, across[0])
    row, height = depth / s.height, s.height
    if s.growth > 0 and depth > 0:
        row, height = np.log1p(s.growth * row) / s.growth, height + s.growth * depth
    slope = _dot(across[2], s.ground, across[0]) / s.width
    curvature = _dot(across[3], s.ground, across[0]) / s.width**2
    return across, _cubic_weights(row + MARGIN, s.values.shape[0]), height, slope, curvature


@compiled
def sample(s: Spline, x: float, z: float) -> Any:
    """The velocity; log slowness's derivatives by x, z, xx, xz and zz; and the rows' height."""
    (column, a, a1, a2), (row, b, b1, b2), height, slope, curvature = locate(s, x, z)
    g = gu = gw = guu = guw = gww = 0.0
    flat, count = s.values.reshape(-1), s.values.shape[1]
    for k in range(4):
        at = (row + k) * count + column
        level, tilt = _dot(a, flat, at), _dot(a1, flat, at)
        g, gw, gww = g + b[k] * level, gw + b1[k] * level, gww + b2[k] * level
        gu, guw, guu = gu + b[k] * tilt, guw + b1[k] * tilt, guu + b[k] * _dot(a2, flat, at)
    gz, gzz = gw / height, (gww - (s.growth * gw if height > s.height else 0.0)) / height**2
    mixed = guw / (s.width * height)
    gxx = guu / s.width**2 - 2 * slope * mixed + slope * slope * gzz - curvature * gz
    return np.exp(-g), gu / s.width - slope * gz, gz, gxx, mixed - slope * gzz, gzz, height


@compiled
def _basis(s: Spline, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    knots, weights = np.empty((len(x), 4, 4), np.int32), np.empty((len(x), 4, 4), np.float32)
    for point in range(len(x)):
        across, down, _, _, _ = locate(s, x[point], z[point])
        for k in range(4):
            for j in range(4):
                knots[point, k, j] = (down[0] + k) * s.values.shape[1] + across[0] + j
                weights[point, k, j] = down[1][k] * across[1][j]
    return knots, weights
