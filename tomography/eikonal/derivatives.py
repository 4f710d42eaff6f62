"""The derivatives of a time field: a change carried downwind, and a gradient carried upwind.

Notes
-----
Let ``W`` hold the derivatives of each ``τ`` by its neighbours. A change solves ``δτ = b + W δτ``,
where ``b`` is what the slowness and the source do to each node directly. The adjoint state solves
``λ = g + Wᵀ λ``, where ``g`` is the incoming gradient. Both use the one ``W``, so each is exactly
the other's transpose.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from tomography.eikonal.diagonals import LANES, WIDTH
from tomography.eikonal.linearising import factor, linearise
from tomography.eikonal.padded import Padded, row_start
from tomography.eikonal.scheme import GHOSTS, NEAR_SQUARED, REACHED, UNREACHED
from tomography.utils.compiling import compiled_uncounted, inlined_uncounted
from tomography.utils.simd import (
    absolute,
    any_lane,
    lane_bits,
    load,
    store,
    where,
)


class Linearised:
    """The scheme's derivatives in one medium, for one source after another."""

    def __init__(
        self,
        slowness: np.ndarray,
        spacing: float,
        squares: tuple[float, ...],
        with_positions: bool,
        tolerance: float,
        max_sweeps: int,
    ) -> None:
        self.padded = padded = Padded.of(slowness.shape, squares)
        self.spacing, self.tolerance, self.max_sweeps = spacing, tolerance, max_sweeps
        ndim, dtype = slowness.ndim, slowness.dtype
        self.slowness, self.tau = padded.new(2, UNREACHED, dtype)
        padded.inside(self.slowness)[:] = slowness
        self.length, self.by_slowness, self.direct, self.state = padded.new(4, 0, dtype)
        self.by_neighbours = padded.new(2 * ndim, 0, dtype)
        self.by_place = padded.new(ndim, 0, dtype) if with_positions else self.by_neighbours[:0]

    def move_to(self, source: np.ndarray, times: np.ndarray) -> None:
        """Take a source's three coordinates and its slowness, and the times that it gives."""
        self.source, self.padded.inside(self.tau)[:] = source, times
        factor(self.tau, self.length, source, self.padded, self.spacing)
        derivatives = self.by_neighbours, self.by_slowness, self.by_place
        linearise(self.tau, self.slowness, source, self.padded, derivatives)

    def pull_back(
        self, gradient: np.ndarray, by_slowness: np.ndarray, by_source: np.ndarray
    ) -> bool:
        """Add the times' gradient to those of a padded slowness and of the source's four values."""
        padded, pending, state = self.padded, self.direct, self.state
        pending.fill(0)
        state.fill(0)
        np.multiply(gradient, padded.inside(self.length), out=padded.inside(pending))
        negligible = self.tolerance * max(pending.max(), -pending.min())
        marks = np.ones((padded.planes + 2 * GHOSTS, padded.rows + 2 * GHOSTS), bool)
        converged = _carry_upwind(
            pending, state, self.by_neighbours, marks, padded, negligible, self.max_sweeps
        )
        for axis, stretch in enumerate(self._stretches(), -len(self.by_place) - 1):
            by_source[axis] = np.sum(state * self.by_place[axis + 1]) + np.sum(gradient * stretch)
        by_source[3] = 0.5 * state[self._near_nodes()].sum()
        by_slowness += np.multiply(state, self.by_slowness, out=state)
        return converged

    def push_forward(self, of_slowness: np.ndarray, of_source: np.ndarray, out: np.ndarray) -> bool:
        """Fill ``out`` with the times' change, for those of the slowness and of the source."""
        padded, direct, state = self.padded, self.direct, self.state
        padded.inside(direct)[:] = np.where(padded.inside(self.tau) < REACHED, of_slowness, 0)
        direct *= self.by_slowness
        direct[self._near_nodes()] += 0.5 * of_source[3]
        moves = of_source[3 - len(self.by_place) : 3]
        direct += np.einsum("a,an->n", moves, self.by_place)
        state.fill(0)
        converged = _carry_downwind(
            direct, state, self.by_neighbours, padded, self.tolerance, self.max_sweeps
        )
        out[:] = padded.inside(state) * padded.inside(self.length)
        for move, stretch in zip(moves, self._stretches(), strict=True):
            out += move * stretch
        return converged

    def _near_nodes(self) -> np.ndarray:
        """The nodes whose ``τ`` is half the source's slowness, and half their own."""
        padded = self.padded
        shape = np.array([padded.planes, padded.rows, padded.columns])
        nodes = self.source[:3].round().astype(int) + _AROUND
        is_near = ((nodes - self.source[:3]) ** 2).sum(axis=1) < NEAR_SQUARED
        nodes = nodes[is_near & ((nodes >= 0) & (nodes < shape)).all(axis=1)]
        numbers = padded.origin + nodes[:, 3 - len(padded.strides) :] @ padded.strides
        return numbers[self.tau[numbers] < REACHED]

    def _stretches(self) -> Iterator[np.ndarray]:
        """For each wanted axis, the times' derivative by the source's place, at fixed ``τ``."""
        if len(self.by_place):
            length, tau = (self.padded.inside(field) for field in (self.length, self.tau))
            rate = self.spacing**2 * np.divide(tau, length, np.zeros_like(tau), where=length > 0)
            squares = np.broadcast_to(self.padded.squares, 3)[3 - tau.ndim :].tolist()
            for axis, nodes in enumerate(np.indices(tau.shape, tau.dtype, sparse=True)):
                yield rate * (squares[axis] * (self.source[axis + 3 - tau.ndim] - nodes))


_AROUND = np.indices((3, 3, 3)).reshape(3, -1).T - 1


@inlined_uncounted
def _directed(count: int, step: int) -> Any:
    return range(0, count, 1) if step > 0 else range(count - 1, -1, -1)


@compiled_uncounted
def _carry_downwind(
    direct: np.ndarray,
    change: np.ndarray,
    weights: np.ndarray,
    padded: Any,
    tolerance: float,
    max_sweeps: int,
) -> bool:
    """Sweep in each direction in turn until the ``change`` has settled, and say whether it did."""
    for sweep in range(max_sweeps):
        moved = largest = 0.0
        for plane in _directed(padded.planes, 1 - (sweep >> 1 & 2)):
            for row in _directed(padded.rows, 1 - (sweep & 2)):
                for column in _directed(padded.columns, 1 - (sweep << 1 & 2)):
                    node = row_start(plane, row, padded) + column
                    new = direct[node]
                    for axis in range(len(padded.strides)):
                        first, second = weights[2 * axis, node], weights[2 * axis + 1, node]
                        sign = 1 if first > 0 else -1
                        step = sign * padded.strides[axis]
                        new += sign * (
                            first * change[node - step] + second * change[node - 2 * step]
                        )
                    moved, largest = max(moved, abs(new - change[node])), max(largest, abs(new))
                    change[node] = new
        if moved <= tolerance * largest:
            return True
    return False


@compiled_uncounted
def _carry_upwind(
    pending: np.ndarray,
    state: np.ndarray,
    weights: np.ndarray,
    marks: np.ndarray,
    padded: Any,
    negligible: float,
    max_sweeps: int,
) -> bool:
    """Pass the ``pending`` gradient upwind into the adjoint ``state``, and say whether it settled.

    A sweep goes one way along the grid's first axis, and both ways along each other. Rows are
    marked while they may have something to pass on.
    """
    is_3d = len(padded.strides) == 3
    for sweep in range(max_sweeps):
        step, settled = 1 - 2 * (sweep % 2), True
        for plane in _directed(padded.planes, step):
            for turn in range(1 + is_3d):
                across = 1 - 2 * turn if is_3d else step
                for row in _directed(padded.rows, across):
                    p, r = plane + GHOSTS, row + GHOSTS
                    if not marks[p, r]:
                        continue
                    start, marks[p, r], settled = row_start(plane, row, padded), False, False
                    for along in range(-1, 2, 2):
                        passed, waiting = _pass_row(
                            pending,
                            state,
                            weights,
                            start,
                            padded,
                            (step, across, along),
                            negligible,
                        )
                        marks[p, r] = waiting
                        for near in range(-GHOSTS, GHOSTS + 1 if passed else -GHOSTS):
                            marks[p, r + near] = marks[p + near, r] = True
        if settled:
            return True
    return False


@inlined_uncounted
def _pass_row(
    pending: Any, state: Any, weights: Any, start: int, padded: Any, steps: Any, negligible: float
) -> tuple[bool, bool]:
    """Pass on the vectors of a row whose gradient flows in the direction of the ``steps``.

    Returns whether any did, and whether any has to wait for another direction.
    """
    ndim, along = len(padded.strides), steps[2]
    firsts, seconds = weights[2 * ndim - 2], weights[2 * ndim - 1]
    passed = waiting = False
    for vector in _directed((padded.columns + LANES - 1) // LANES, along):
        node = start + vector * LANES
        due = lane_bits(absolute(load(pending, node, WIDTH)) > negligible)
        if not due:
            continue
        for axis in range(ndim):
            due &= ~lane_bits(steps[axis + 3 - ndim] * load(weights[2 * axis], node, WIDTH) > 0.0)
        if not due:
            waiting = True
            continue
        passed, zero = True, pending.dtype.type(0)
        # Along the row each node feeds the next two, so that part goes a node at a time.
        to_next = to_second = zero
        for lane in range(LANES):
            at = np.uint64(node + (lane if along > 0 else LANES - 1 - lane))
            pending[at] = amount = pending[at] + to_next
            first, second = (firsts[at], seconds[at]) if along < 0 else (-firsts[at], -seconds[at])
            to_next = to_second + max(first, zero) * amount
            to_second = (second if first > 0 else zero) * amount
        # What is left out here would decay to subnormal numbers, which some processors are slow at.
        amounts = load(pending, node, WIDTH)
        amounts = where(absolute(amounts) > 1e-9 * negligible, amounts, 0.0)
        store(state, node, load(state, node, WIDTH) + amounts)
        store(pending, node, 0.0 * amounts)
        last = node + (LANES - 1 if along > 0 else 0)
        pending[last + along] += to_next
        pending[last + 2 * along] += to_second
        for axis in range(ndim):
            first, second = (
                load(weights[2 * axis], node, WIDTH),
                load(weights[2 * axis + 1], node, WIDTH),
            )
            for sign in range(-1, 2, 2):
                flows = sign * first > 0.0
                if (axis < ndim - 1 or sign == along) and any_lane(flows):
                    step, flow = sign * padded.strides[axis], where(flows, sign * amounts, 0.0)
                    store(pending, node - step, load(pending, node - step, WIDTH) + first * flow)
                    store(
                        pending,
                        node - 2 * step,
                        load(pending, node - 2 * step, WIDTH) + second * flow,
                    )
    return passed, waiting
