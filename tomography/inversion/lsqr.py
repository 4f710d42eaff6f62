"""LSQR (Paige and Saunders, 1982) for eight problems that share a matrix, at the cost of one.

A sparse product spends its time fetching the matrix, and each entry fills a vector instruction
here. The lanes hold the folds of a cross-validation, or samples of the posterior.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tomography.utils.compiling import compiled
from tomography.utils.simd import load, store
from tomography.utils.threads import thread_map

LANES = 8
_WIDTH = (0,) * LANES
# Chunks do not depend on the number of threads, so neither does the result.
_ENTRIES_PER_CHUNK = 1_500_000


@compiled
def _forward_and_adjoint(
    matrix: Any, first: int, last: int, weights: Any, v: Any, u_scale: Any, u: Any, sums: Any
) -> None:
    """``u = W A v + u_scale u`` for some rows; ``sums`` gain ``Aᵀ W u`` and ``|u|²``."""
    starts, columns, values = matrix
    (adjoint, norm), width = sums, _WIDTH
    u_factor = load(u_scale, 0, width)
    for row in range(first, last):
        low, high = np.uint64(starts[row]), np.uint64(starts[row + 1])
        even = odd = 0.0 * u_factor
        one, entry = np.uint64(1), low
        while entry + one < high:
            even += load(v, columns[entry], width) * values[entry]
            odd += load(v, columns[entry + one], width) * values[entry + one]
            entry += np.uint64(2)
        if entry < high:
            even += load(v, columns[entry], width) * values[entry]
        weight = load(weights, row, width)
        new = weight * (even + odd) + u_factor * load(u, row, width)
        store(u, row, new)
        for lane in range(len(width)):
            norm[lane] += u[row, lane] ** 2
        new = new * weight
        for index in range(low, high):
            store(
                adjoint, columns[index], load(adjoint, columns[index], width) + new * values[index]
            )


@compiled
def _column_sums(matrix: Any, row_weights: np.ndarray, power: int, sums: np.ndarray) -> None:
    starts, columns, values = matrix
    for row in range(len(row_weights)):
        for entry in range(starts[row], starts[row + 1]):
            value = values[entry]
            sums[columns[entry]] += row_weights[row] * (value * value if power == 2 else value)


def compact(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row starts, columns and values, in the types that the compiled loops take."""
    starts, columns = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
    return starts, columns, np.asarray(matrix.data, np.float32)


def column_sums(matrix: sparse.csr_array, row_weights: np.ndarray, power: int = 1) -> np.ndarray:
    """``Σᵢ row_weightsᵢ Aᵢⱼ``, or with the entries squared, without copying the matrix."""
    sums = np.zeros(matrix.shape[1])
    _column_sums(compact(matrix), np.asarray(row_weights, float), power, sums)
    return sums


class System:
    """Matrices stacked one above another, with a weight for each row, or each row and lane."""

    def __init__(self, matrices: Sequence[sparse.csr_array], weights: Sequence[np.ndarray]) -> None:
        self.matrices = matrices
        self.weights = [_to_lanes(w) for w in weights]
        self.size = matrices[0].shape[1]
        self._chunks = []
        for number, matrix in enumerate(matrices):
            boundaries = np.arange(_ENTRIES_PER_CHUNK, matrix.nnz, _ENTRIES_PER_CHUNK)
            edges = [0, *np.searchsorted(matrix.indptr, boundaries), matrix.shape[0]]
            parts = compact(matrix)
            self._chunks += [(number, parts, a, b) for a, b in zip(edges, edges[1:], strict=False)]

    def column_norms(self) -> np.ndarray:
        """The length of each weighted column, in the first lane."""
        blocks = zip(self.matrices, self.weights, strict=True)
        return np.sqrt(sum(column_sums(matrix, w[:, 0] ** 2, 2) for matrix, w in blocks))

    def normal(self, vector: np.ndarray) -> np.ndarray:
        """``Aᵀ W² A`` times a vector, or times one in each lane."""
        u = [np.zeros_like(w) for w in self.weights]
        product = self._multiply(_to_lanes(vector), np.zeros(LANES), u)[0]
        return product[:, 0].astype(float) if vector.ndim == 1 else product

    def solve(
        self,
        targets: Sequence[np.ndarray],
        iterations: int,
        tolerance: float = 1e-2,
        start: np.ndarray | None = None,
        free: np.ndarray | None = None,
    ) -> np.ndarray:
        """The ``x[parameter, lane]`` that minimises ``|W (A x - targets)|``.

        It stops once the gradient has fallen to ``tolerance`` of its first size in every lane.
        Parameters that are not ``free`` stay at their ``start``.
        """
        scale = 1 / np.maximum(self.column_norms(), 1e-30)
        scale = _to_lanes(scale if free is None else scale * free)
        x = np.zeros((self.size, LANES), np.float32) if start is None else _to_lanes(start)
        u = [w * _to_lanes(target) for w, target in zip(self.weights, targets, strict=True)]
        # u is kept unnormalised, with its length in beta, to save a pass over it.
        adjoint, beta = self._multiply(-x, np.ones(LANES), u)
        v, alpha = _normalise(scale * adjoint / beta)
        direction, step = v.copy(), np.zeros_like(v)
        residual, diagonal, threshold = beta, alpha, tolerance * alpha * beta
        for _ in range(iterations):
            adjoint, beta = self._multiply(scale * v, -alpha / beta, u)
            v, alpha = _normalise(scale * adjoint / beta - beta * v)
            pivot = np.hypot(diagonal, beta)
            cosine, sine = diagonal / pivot, beta / pivot
            step += cosine * residual / pivot * direction
            direction = v - sine * alpha / pivot * direction
            diagonal, residual = -cosine * alpha, sine * residual
            if (residual * np.abs(diagonal) <= threshold).all():
                break
        return (x + scale * step).astype(float)

    def _multiply(
        self, v: np.ndarray, u_scale: np.ndarray, u: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        u_scale = u_scale.astype(np.float32)

        def work(chunk: Any) -> tuple[np.ndarray, np.ndarray]:
            number, parts, first, last = chunk
            weights, sums = self.weights[number], (np.zeros_like(v), np.zeros(LANES))
            _forward_and_adjoint(parts, first, last, weights, v, u_scale, u[number], sums)
            return sums

        large = len(self._chunks) > len(self.matrices)
        results = thread_map(work, self._chunks) if large else map(work, self._chunks)
        adjoints, norms = zip(*results, strict=True)
        return sum(adjoints[1:], adjoints[0]), np.sqrt(sum(norms) + 1e-30).astype(np.float32)


def _to_lanes(values: np.ndarray) -> np.ndarray:
    lanes = np.broadcast_to(values[:, None] if values.ndim == 1 else values, (len(values), LANES))
    return np.array(lanes, np.float32, order="C")


def _normalise(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    length = np.sqrt(np.einsum("ij,ij->j", vectors, vectors)) + np.float32(1e-15)
    return vectors / length, length
