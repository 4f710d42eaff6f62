"""A grid of nodes whose rows follow the topography."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from tomography.geometry.topography import Topography


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes shaped ``[depth, x]`` or ``[depth, y, x]``. Values vary linearly between them.

    Attributes
    ----------
    ground : Topography
        The surface that depths are measured from.
    depths : numpy.ndarray
        The depth of each row, increasing from 0 in steps of any size.
    level : tuple[numpy.ndarray, ...]
        The evenly spaced x, and in 3-D then y, of the columns.
    """

    ground: Topography
    depths: np.ndarray
    level: tuple[np.ndarray, ...]

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The coordinates along each array axis."""
        return (self.depths, *self.level[::-1])

    @property
    def shape(self) -> tuple[int, ...]:
        """How many nodes lie along each array axis."""
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        """How many nodes there are."""
        return int(np.prod(self.shape))

    @cached_property
    def columns(self) -> np.ndarray:
        """The horizontal position of each column, shaped ``[*shape[1:], axis]``."""
        return np.stack(np.meshgrid(*self.level), axis=-1)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The local position of each node, shaped ``[*shape, axis]``."""
        z = self.ground(self.columns) - self.by_row(self.depths)
        horizontal = np.broadcast_to(self.columns, (*self.shape, len(self.level)))
        return np.concatenate([horizontal, z[..., None]], axis=-1)

    @cached_property
    def volumes(self) -> np.ndarray:
        """The area or volume that each node stands for."""
        cell_area = np.prod([axis[1] - axis[0] for axis in self.level])
        return self.by_row(cell_area * np.gradient(self.depths))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Give every node its row's value."""
        return np.broadcast_to(values.reshape(-1, *[1] * len(self.level)), self.shape)

    def integrate_depth(self, values: np.ndarray) -> np.ndarray:
        """The integral from the ground down to each node. Depth must be the first axis."""
        steps = np.diff(self.depths).reshape(-1, *[1] * (values.ndim - 1))
        sums = np.cumsum(steps * (values[1:] + values[:-1]) / 2, axis=0)
        return np.concatenate([np.zeros_like(sums[:1]), sums])

    def interpolation(self, horizontal: np.ndarray, depth: np.ndarray) -> sparse.csr_array:
        """The matrix that takes node values to points. Edge values extend beyond the mesh."""
        lows, fractions = [], []
        for axis, coordinates in zip(self.axes, (depth, *horizontal.T[::-1]), strict=True):
            position = np.interp(coordinates, axis, np.arange(len(axis)))
            lows.append(np.minimum(position.astype(np.int32), len(axis) - 2))
            fractions.append((position - lows[-1]).astype(np.float32))
        corners = list(product((0, 1), repeat=len(lows)))
        first = np.ravel_multi_index(lows, self.shape).astype(np.int32)
        steps = np.ravel_multi_index(np.transpose(corners), self.shape).astype(np.int32)
        weights = np.ones((len(depth), len(corners)), np.float32)
        for fraction, upper in zip(fractions, np.transpose(corners), strict=True):
            weights *= np.where(upper, fraction[:, None], 1 - fraction[:, None])
        starts = len(corners) * np.arange(len(depth) + 1, dtype=np.int32)
        entries = weights.ravel(), (first[:, None] + steps).ravel(), starts
        return sparse.csr_array(entries, (len(depth), self.size))

    def horizontal_interpolation(self, horizontal: np.ndarray) -> sparse.csr_array:
        """The matrix that takes a value at each column to horizontal positions."""
        return self.interpolation(horizontal, np.zeros(len(horizontal)))[
            :, : self.size // self.shape[0]
        ]

    def sample(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Node values at local points ``[n, axis]``."""
        return self.interpolation(points[:, :-1], self.ground.depth_of(points)) @ values.ravel()

    def roughness(self, vertical: float) -> sparse.csr_array:
        """First differences whose sum of squares is the integral of the squared gradient.

        Horizontal differences follow the ground, and vertical ones are scaled by ``vertical``.
        """
        index = np.arange(self.size).reshape(self.shape)
        blocks = []
        for number, axis in enumerate(self.axes):
            node, neighbour = (np.delete(index, end, number).ravel() for end in (-1, 0))
            distance = np.diff(axis)[np.unravel_index(node, self.shape)[number]]
            volume = (self.volumes.flat[node] + self.volumes.flat[neighbour]) / 2
            weight = np.sqrt(volume) / distance * (1.0 if number else vertical)
            blocks.append(difference_rows(node, neighbour, weight, self.size))
        return sparse.vstack(blocks, format="csr")

    def laplacian(self, vertical: float) -> sparse.csr_array:
        """Rows whose sum of squares is the integral of the squared Laplacian.

        It is the divergence of `roughness`, so nothing flows through the mesh's edges.
        """
        gradient = self.roughness(vertical)
        return sparse.csr_array(-(gradient.T @ gradient) / np.sqrt(self.volumes).reshape(-1, 1))


def difference_rows(
    node: np.ndarray, neighbour: np.ndarray, weight: np.ndarray, size: int
) -> sparse.csr_array:
    """A row ``weight * (m[neighbour] - m[node])`` for each pair of parameters."""
    rows = np.tile(np.arange(len(node)), 2)
    entries = np.concatenate([-weight, weight]), (rows, np.concatenate([node, neighbour]))
    return sparse.csr_array(entries, (len(node), size))


def graded_depths(first: float, growth: float, bottom: float) -> np.ndarray:
    """Depths from 0 to at least ``bottom``, each step ``growth`` times the one above."""
    depths = [0.0, first]
    while depths[-1] < bottom or len(depths) < 4:
        depths.append(depths[-1] + growth * (depths[-1] - depths[-2]))
    return np.array(depths)


def covering_axes(points: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Horizontal axes that reach at least half a step beyond the local points."""
    low, high = points[:, :-1].min(axis=0), points[:, :-1].max(axis=0)
    counts = np.ceil((high - low) / step - 0.5 + 1e-6).astype(int).clip(0) + 3
    return tuple(a + step * (np.arange(n) - 1.0) for a, n in zip(low, counts, strict=True))
