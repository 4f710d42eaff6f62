"""The forward operator of generalised linear inversion (Hampson and Russell; Law 4.2.3)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.columns import LayerColumns
from tomography.protocols import Linearised
from tomography.rays.paths import scale_columns
from tomography.rays.plane_layers import Arrival, LayerSection, first_arrival
from tomography.utils.threads import thread_map

_PICKS_A_PIECE = 50_000


class HeadWaves:
    """Direct and head-wave times for the parameters of `LayerColumns`."""

    def __init__(self, columns: LayerColumns, acquisition: Acquisition) -> None:
        self.columns, self.acquisition = columns, acquisition

    @cached_property
    def _pieces(self) -> list[_Piece]:
        count = -(-len(self.acquisition) // _PICKS_A_PIECE)
        parts = np.array_split(np.arange(len(self.acquisition)), count)
        return thread_map(lambda rows: _Piece(self.columns, self.acquisition.take(rows)), parts)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        values = np.exp(parameters[: self.columns.size])

        def work(piece: _Piece) -> tuple[np.ndarray, sparse.csr_array]:
            arrival = piece.arrival(values, np, lambda held: held)
            return arrival.time, scale_columns(piece.jacobian(arrival), values)

        times, blocks = zip(*thread_map(work, self._pieces), strict=True)
        return Linearised(np.concatenate(times), sparse.vstack(blocks, format="csr"))

    def times(self, parameters: np.ndarray) -> np.ndarray:
        """The times alone."""
        found = [piece.arrival(np.exp(parameters), np, lambda held: held) for piece in self._pieces]
        return np.concatenate([arrival.time for arrival in found])

    def torch_times(self, parameters: Any) -> Any:
        """The times in plain torch operations, which autograd differentiates to any order."""
        import torch

        def as_tensor(held: Any) -> Any:
            if not sparse.issparse(held):
                return torch.from_numpy(held).to(parameters)
            entries = held.tocoo()
            index = torch.from_numpy(np.array(entries.coords, np.int64))
            matrix = torch.sparse_coo_tensor(index, entries.data, held.shape, check_invariants=True)
            return matrix.to(parameters)

        return torch.cat([p.arrival(parameters.exp(), torch, as_tensor).time for p in self._pieces])

    def take(self, rows: np.ndarray) -> HeadWaves:
        """The operator for some of the picks."""
        return HeadWaves(self.columns, self.acquisition.take(rows))


class _Piece:
    """Some picks, and the matrices that read the layers under them."""

    def __init__(self, columns: LayerColumns, acquisition: Acquisition) -> None:
        self.columns = columns
        ends = acquisition.sources, acquisition.receivers
        level = [points[:, :-1] for points in ends]
        self.distance = np.linalg.norm(level[1] - level[0], axis=1)
        self.heights = [points[:, -1].copy() for points in ends]
        self.ground = [
            acquisition.ground(at[:, :-1])[index]
            for at, index in (acquisition.shots, acquisition.geophones)
        ]
        self.fine = [columns.fine.at(at) for at in level]
        self.coarse = [columns.coarse.at(at) for at in level]
        self.between = columns.coarse.mean_between(*level)

    def arrival(self, values: Any, xp: Any, native: Callable[[Any], Any]) -> Arrival:
        """For thicknesses and slownesses; ``native`` brings an array or matrix into ``xp``."""
        thickness, slowness = self.columns.split(values)
        depths = thickness.cumsum(0).T
        section = LayerSection(
            native(self.distance),
            [native(heights) for heights in self.heights],
            [
                list(native(g) - (native(m) @ depths).T)
                for g, m in zip(self.ground, self.fine, strict=True)
            ],
            [list((native(matrix) @ slowness.T).T) for matrix in self.coarse],
            list((native(self.between) @ slowness.T).T),
        )
        return first_arrival(section, xp)

    def jacobian(self, arrival: Arrival) -> sparse.csr_array:
        """The derivatives by thickness and slowness, not yet by their logarithms."""
        count, zero = self.columns.n_layers, 0 * self.distance

        def by(*key: Any) -> np.ndarray:
            return arrival.derivatives.get(key, zero)

        blocks = []
        for k in range(count - 1):
            # A thicker layer lowers its own base and every one below.
            lowered = [-sum(by("bases", end, j) for j in range(k, count - 1)) for end in (0, 1)]
            blocks.append(_combined(self.fine, lowered))
        for k in range(count):
            factors = [by("slowness", 0, k), by("slowness", 1, k), by("between", 0, k)]
            blocks.append(_combined([*self.coarse, self.between], factors))
        return sparse.hstack(blocks, format="csr")


def _combined(matrices: list[sparse.csr_array], factors: list[Any]) -> sparse.csr_array:
    """The sum of the matrices with their rows scaled. Rows scaled by zero are left empty."""
    parts = [
        sparse.diags_array(factor.astype(np.float32), format="csr") @ matrix
        for matrix, factor in zip(matrices, factors, strict=True)
    ]
    return sum(parts[1:], parts[0])
