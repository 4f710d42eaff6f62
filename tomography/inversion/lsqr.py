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
# Pieces do not depend on the number of threads, so neither does the result.
_ENTRIES_A_PIECE = 1_500_000


@compiled
def _there_and_back(
    matrix: Any, first: int, last: int, weights: Any, v: Any, keep: Any, u: Any, width: Any
) -> tuple[np.ndarray, np.ndarray]:
    """``u = W A v + keep u`` for some rows; then ``Aᵀ W u`` and ``|u|²``, in the same pass."""
    starts, columns, values = matrix
    back, norm = np.zeros_like(v), np.zeros(len(width))
    kept = load(keep, 0, width)
    for row in range(first, last):
        low, high = np.uint64(starts[row]), np.uint64(starts[row + 1])
        even = odd = 0.0 * kept
        one, entry = np.uint64(1), low
        while entry + one < high:
            even += load(v, columns[entry], width) * values[entry]
            odd += load(v, columns[entry + one], width) * values[entry + one]
            entry += np.uint64(2)
        if entry < high:
            even += load(v, columns[entry], width) * values[entry]
        weight = load(weights, row, width)
        new = weight * (even + odd) + kept * load(u, row, width)
        store(u, row, new)
        for lane in range(len(width)):
            norm[lane] += u[row, lane] ** 2
        new = new * weight
        for at in range(low, high):
            store(back, columns[at], load(back, columns[at], width) + new * values[at])
    return back, norm


@compiled
def _column_sums(matrix: Any, by_row: np.ndarray, power: int, size: int) -> np.ndarray:
    starts, columns, values = matrix
    sums = np.zeros(size)
    for row in range(len(by_row)):
        for entry in range(starts[row], starts[row + 1]):
            value = values[entry]
            sums[columns[entry]] += by_row[row] * (value * value if power == 2 else value)
    return sums


def compact(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row starts, columns and values, in the types that the compiled loops take."""
    starts, columns = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
    return starts, columns, np.asarray(matrix.data, np.float32)


def column_sums(matrix: sparse.csr_array, by_row: np.ndarray, power: int = 1) -> np.ndarray:
    """``Σᵢ by_rowᵢ Aᵢⱼ``, or with the entries squared, without copying the matrix."""
    return _column_sums(compact(matrix), np.asarray(by_row, float), power, matrix.shape[1])


class System:
    """Matrices stacked one above another, with a weight for each row, or each row and lane."""

    def __init__(self, matrices: Sequence[sparse.csr_array], weights: Sequence[np.ndarray]) -> None:
        self.matrices = matrices
        self.weights = [_in_lanes(w) for w in weights]
        self.size = matrices[0].shape[1]
        self._pieces = []
        for number, matrix in enumerate(matrices):
            marks = np.arange(_ENTRIES_A_PIECE, matrix.nnz, _ENTRIES_A_PIECE)
            edges = [0, *np.searchsorted(matrix.indptr, marks), matrix.shape[0]]
            parts = compact(matrix)
            self._pieces += [(number, parts, a, b) for a, b in zip(edges, edges[1:], strict=False)]

    def column_norms(self) -> np.ndarray:
        """The length of each weighted column, in the first lane."""
        blocks = zip(self.matrices, self.weights, strict=True)
        return np.sqrt(sum(column_sums(matrix, w[:, 0] ** 2, 2) for matrix, w in blocks))

    def normal(self, vector: np.ndarray) -> np.ndarray:
        """``Aᵀ W² A`` times a vector."""
        u = [np.zeros_like(w) for w in self.weights]
        return self._multiply(_in_lanes(vector), np.zeros(LANES), u)[0][:, 0].astype(float)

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
        scale = _in_lanes(scale if free is None else scale * free)
        x = np.zeros((self.size, LANES), np.float32) if start is None else _in_lanes(start)
        u = [w * _in_lanes(target) for w, target in zip(self.weights, targets, strict=True)]
        # u is kept unnormalised, with its length in beta, to save a pass over it.
        back, beta = self._multiply(-x, np.ones(LANES), u)
        v, alpha = _normalised(scale * back / beta)
        direction, step = v.copy(), np.zeros_like(v)
        residual, diagonal, enough = beta, alpha, tolerance * alpha * beta
        for _ in range(iterations):
            back, beta = self._multiply(scale * v, -alpha / beta, u)
            v, alpha = _normalised(scale * back / beta - beta * v)
            pivot = np.hypot(diagonal, beta)
            cosine, sine = diagonal / pivot, beta / pivot
            step += cosine * residual / pivot * direction
            direction = v - sine * alpha / pivot * direction
            diagonal, residual = -cosine * alpha, sine * residual
            if (residual * np.abs(diagonal) <= enough).all():
                break
        return (x + scale * step).astype(float)

    def _multiply(
        self, v: np.ndarray, keep: np.ndarray, u: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        keep = keep.astype(np.float32)

        def work(piece: Any) -> tuple[np.ndarray, np.ndarray]:
            number, parts, first, last = piece
            weights = self.weights[number]
            return _there_and_back(parts, first, last, weights, v, keep, u[number], _WIDTH)

        large = len(self._pieces) > len(self.matrices)
        found = thread_map(work, self._pieces) if large else map(work, self._pieces)
        backs, norms = zip(*found, strict=True)
        return sum(backs[1:], backs[0]), np.sqrt(sum(norms) + 1e-30).astype(np.float32)


def _in_lanes(values: np.ndarray) -> np.ndarray:
    lanes = np.broadcast_to(values[:, None] if values.ndim == 1 else values, (len(values), LANES))
    return np.array(lanes, np.float32, order="C")


def _normalised(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    length = np.sqrt(np.einsum("ij,ij->j", vectors, vectors)) + np.float32(1e-15)
    return vectors / length, length
