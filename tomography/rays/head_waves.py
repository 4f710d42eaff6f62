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

_PICKS_PER_CHUNK = 50_000


class HeadWaves:
    """Direct and head-wave times for the parameters of `LayerColumns`."""

    def __init__(self, columns: LayerColumns, acquisition: Acquisition) -> None:
        self.columns, self.acquisition = columns, acquisition

    @cached_property
    def _chunks(self) -> list[_Chunk]:
        count = -(-len(self.acquisition) // _PICKS_PER_CHUNK)
        parts = np.array_split(np.arange(len(self.acquisition)), count)
        return thread_map(lambda rows: _Chunk(self.columns, self.acquisition.take(rows)), parts)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        values = np.exp(parameters[: self.columns.size])

        def work(chunk: _Chunk) -> tuple[np.ndarray, sparse.csr_array]:
            arrival = chunk.arrival(values, np, lambda array: array)
            return arrival.time, scale_columns(chunk.jacobian(arrival), values)

        times, blocks = zip(*thread_map(work, self._chunks), strict=True)
        return Linearised(np.concatenate(times), sparse.vstack(blocks, format="csr"))

    def times(self, parameters: np.ndarray, added: np.ndarray | None = None) -> np.ndarray:
        """The times alone, with any thickness ``[2, pick]`` added to the top layer at each end."""
        added = np.zeros((2, len(self.acquisition))) if added is None else added
        parts = zip(self._chunks, np.array_split(added, len(self._chunks), axis=1), strict=True)

        def work(part: tuple[_Chunk, np.ndarray]) -> np.ndarray:
            return part[0].arrival(np.exp(parameters), np, lambda array: array, part[1]).time

        return np.concatenate(thread_map(work, list(parts)))

    def by_top_thickness(self, parameters: np.ndarray) -> np.ndarray:
        """The times' derivatives ``[2, pick]`` by the top layer's thickness at each end."""

        def work(chunk: _Chunk) -> np.ndarray:
            arrival = chunk.arrival(np.exp(parameters), np, lambda array: array)
            return np.array(chunk.by_thickness(arrival, 0))

        return np.hstack(thread_map(work, self._chunks))

    def torch_times(self, parameters: Any) -> Any:
        """The times in plain torch operations, which autograd differentiates to any order."""
        import torch

        def as_tensor(array: Any) -> Any:
            if not sparse.issparse(array):
                return torch.from_numpy(array).to(parameters)
            entries = array.tocoo()
            index = torch.from_numpy(np.array(entries.coords, np.int64))
            matrix = torch.sparse_coo_tensor(
                index, entries.data, array.shape, check_invariants=True
            )
            return matrix.to(parameters)

        return torch.cat([p.arrival(parameters.exp(), torch, as_tensor).time for p in self._chunks])

    def take(self, rows: np.ndarray) -> HeadWaves:
        """The operator for a subset of the picks."""
        return self.on(self.acquisition.take(rows))

    def on(self, acquisition: Acquisition) -> HeadWaves:
        """The operator for other picks of the same survey."""
        return HeadWaves(self.columns, acquisition)


class _Chunk:
    """Some picks, and the matrices that read the layers under them."""

    def __init__(self, columns: LayerColumns, acquisition: Acquisition) -> None:
        self.columns = columns
        ends = acquisition.sources, acquisition.receivers
        horizontal = [points[:, :-1] for points in ends]
        self.distance = np.linalg.norm(horizontal[1] - horizontal[0], axis=1)
        self.heights = [points[:, -1].copy() for points in ends]
        self.ground = [
            acquisition.ground(positions[:, :-1])[index]
            for positions, index in (acquisition.shots, acquisition.geophones)
        ]
        self.fine = [columns.fine.at(positions) for positions in horizontal]
        self.coarse = [columns.coarse.at(positions) for positions in horizontal]
        self.between = columns.coarse.mean_between(*horizontal)

    def arrival(
        self, values: Any, xp: Any, convert: Callable[[Any], Any], added: Any = (0.0, 0.0)
    ) -> Arrival:
        """For thicknesses and slownesses; ``convert`` brings an array or matrix into ``xp``."""
        thickness, slowness = self.columns.split(values)
        depths = thickness.cumsum(0).T
        section = LayerSection(
            convert(self.distance),
            [convert(heights) for heights in self.heights],
            [
                list(convert(g - more) - (convert(m) @ depths).T)
                for g, m, more in zip(self.ground, self.fine, added, strict=True)
            ],
            [list((convert(matrix) @ slowness.T).T) for matrix in self.coarse],
            list((convert(self.between) @ slowness.T).T),
        )
        return first_arrival(section, xp)

    def by_thickness(self, arrival: Arrival, layer: int) -> list[np.ndarray]:
        """The derivatives by a layer's thickness at each end, which lowers every base below too."""
        below, zero = range(layer, self.columns.n_layers - 1), 0 * self.distance
        return [
            zero - sum(arrival.derivatives.get(("bases", end, k), zero) for k in below)
            for end in (0, 1)
        ]

    def jacobian(self, arrival: Arrival) -> sparse.csr_array:
        """The derivatives by thickness and slowness, not yet by their logarithms."""
        count, zero = self.columns.n_layers, 0 * self.distance

        def derivative(*key: Any) -> np.ndarray:
            return arrival.derivatives.get(key, zero)

        blocks = [_weighted_sum(self.fine, self.by_thickness(arrival, k)) for k in range(count - 1)]
        for k in range(count):
            factors = [
                derivative("slowness", 0, k),
                derivative("slowness", 1, k),
                derivative("between", 0, k),
            ]
            blocks.append(_weighted_sum([*self.coarse, self.between], factors))
        return sparse.hstack(blocks, format="csr")


def _weighted_sum(matrices: list[sparse.csr_array], factors: list[Any]) -> sparse.csr_array:
    """The sum of the matrices with their rows scaled. Rows scaled by zero are left empty."""
    parts = [
        sparse.diags_array(factor.astype(np.float32), format="csr") @ matrix
        for matrix, factor in zip(matrices, factors, strict=True)
    ]
    return sum(parts[1:], parts[0])
