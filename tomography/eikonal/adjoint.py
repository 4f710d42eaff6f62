"""The adjoint of the discrete scheme. It needs the final times only, and none of the sweeps.

Notes
-----
At the solution each ``τ`` is a function of its upwind neighbours, so the adjoint state solves
``λ = g + Wᵀ λ``, where ``W`` holds those derivatives and ``g`` is the incoming gradient. Sweeps
hand what each node still holds on to its upwind neighbours, until nothing is left to hand on.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.eikonal.blocks import (
    RUN,
    directed,
    from_source,
    mark_around,
    new_marks,
    row_start,
    take_mark,
)
from tomography.eikonal.scheme import (
    NEAR_SQUARED,
    REACHED,
    UNREACHED,
    distances,
    rise,
    rise_slope,
    side,
)
from tomography.utils.compiling import compiled, inlined
from tomography.utils.simd import absolute, any_lane, load, maximum, sqrt, store, total, where


@inlined
def _axis(tau: Any, node: int, stride: int, d: Any, inverse: Any, width: Any) -> Any:
    """The slope ``a max(τ - b, 0)``, whether the upwind side is behind, and that side's terms."""
    behind = side(tau, node, stride, d, inverse, width)
    ahead = side(tau, node, -stride, 0.0 - d, inverse, width)
    chosen = behind[1] < ahead[1]
    a = where(chosen, behind[0], ahead[0])
    return (
        a * maximum(load(tau, node, width) - where(chosen, behind[1], ahead[1]), 0.0),
        chosen,
        a,
        where(chosen, behind[2], ahead[2]),
        where(chosen, behind[3], ahead[3]),
        where(chosen, behind[4], ahead[4]),
    )


@inlined
def _axes(tau: Any, node: int, strides: Any, d: Any, width: Any) -> Any:
    """`_axis` for each axis, and how far ``τ`` moves for a change in half the equation's sum."""
    squared, inverse = distances(d, strides)
    across = _axis(tau, node, strides[-2], d[1], inverse, width)
    along = _axis(tau, node, 1, d[2], inverse, width)
    outer, stiffness = across, across[0] * across[2] + along[0] * along[2]
    if len(strides) == 3:
        outer = _axis(tau, node, strides[0], d[0], inverse, width)
        stiffness += outer[0] * outer[2]
    share = where(squared < NEAR_SQUARED, 0.0, where(stiffness > 0.0, 1.0 / stiffness, 0.0))
    return outer, across, along, share


@inlined
def _hand_on(held: Any, node: int, stride: int, axis: Any, amount: Any, width: Any) -> None:
    slope, behind, _, first, second, cap = axis
    capped, flow = cap * first < second, slope * amount
    to_first = where(second < REACHED, where(capped, 2.0 - 0.5 * cap, 2.0), 1.0) * flow
    to_second = where(capped, 0.0, -0.5 * flow)
    for step, part in ((stride, to_first), (2 * stride, to_second)):
        store(held, node - step, load(held, node - step, width) + where(behind, part, 0.0))
        store(held, node + step, load(held, node + step, width) + where(behind, 0.0, part))


@inlined
def _by_geometry(axis: Any, value: Any, d: Any, inverse: Any, amount: Any) -> Any:
    """One axis's part of the derivatives by its own distance, and by ``1 / R²``."""
    slope, behind, _, first, second, cap = axis
    flow = slope * amount
    by_cap = where(second < REACHED, where(cap * first < second, -0.5 * flow * first, 0.0), 0.0)
    by_q, downwind = where(slope > 0.0, 0.0 - flow * value, 0.0), where(behind, d, 0.0 - d)
    by_downwind = (by_q + by_cap * rise_slope(downwind)) * inverse
    return where(behind, by_downwind, 0.0 - by_downwind), by_q * downwind + by_cap * rise(downwind)


@compiled
def refactor(
    times: np.ndarray,
    gradient: np.ndarray,
    which: np.ndarray,
    sources: np.ndarray,
    strides: Any,
    width: Any,
    spacing: float,
    tau: np.ndarray,
    held: np.ndarray,
    by_source: np.ndarray,
) -> np.ndarray:
    """Fill a block's ``tau`` from its times, and ``held`` with the gradient by ``tau``.

    ``by_source`` gets the part that acts through ``R`` alone. Returns each lane's largest ``held``.
    """
    _, planes, rows, columns = times.shape
    line = np.zeros((2, columns, len(width)), tau.dtype)
    at_source = load(sources, 3, width)
    largest = 0.0 * at_source
    for plane in range(planes):
        for row in range(rows):
            for lane in range(len(which)):
                for column in range(columns):
                    line[0, column, lane] = times[which[lane], plane, row, column]
                    line[1, column, lane] = gradient[which[lane], plane, row, column]
            start = row_start(plane, row, strides)
            by_plane = by_row = by_column = 0.0 * at_source
            for column in range(columns):
                d = from_source(sources, plane, row, column, width)
                squared, _ = distances(d, strides)
                time, distance = load(line, column, width), spacing * sqrt(squared)
                reached = time < np.inf
                value = where(distance > 0.0, time / distance, at_source)
                incoming = where(reached, load(line, columns + column, width), 0.0)
                store(tau, start + column, where(reached, value, UNREACHED))
                store(held, start + column, incoming * distance)
                largest = maximum(largest, absolute(incoming * distance))
                stretch = where(reached, where(squared > 0.0, incoming * time / squared, 0.0), 0.0)
                by_plane -= stretch * d[0]
                by_row -= stretch * d[1]
                by_column -= stretch * d[2]
            for axis, part in ((0, by_plane), (1, by_row), (2, by_column)):
                store(by_source, axis, load(by_source, axis, width) + part)
    store(line, 0, largest)
    return line[0, 0].copy()


@compiled
def propagate(
    tau: np.ndarray,
    held: np.ndarray,
    state: np.ndarray,
    slowness: np.ndarray,
    sources: np.ndarray,
    strides: Any,
    width: Any,
    negligible: np.ndarray,
    most_sweeps: int,
) -> bool:
    """Drain ``held`` into the adjoint ``state``; say whether that finished."""
    planes, rows, columns = slowness.shape
    marks = new_marks(slowness.shape)
    marks[:] = True
    floor = load(negligible, 0, width)
    for number in range(most_sweeps):
        settled = True
        for plane in directed(planes, number + 2, 0):
            for row in directed(rows, number + 2, 1):
                start = row_start(plane, row, strides)
                for run in directed((columns + RUN - 1) // RUN, number + 2, 2):
                    if not take_mark(marks, plane, row, run):
                        continue
                    moved = False
                    for within in directed(min(RUN, columns - RUN * run), number + 2, 2):
                        column = RUN * run + within
                        node = start + column
                        amount = load(held, node, width)
                        matters = floor < absolute(amount)
                        if not any_lane(matters) or slowness[plane, row, column] == np.inf:
                            continue
                        moved = True
                        # Small amounts wait until they add up. Handed on, they would dwindle to
                        # subnormal numbers, which some processors are very slow at.
                        store(held, node, where(matters, 0.0, amount))
                        amount = where(matters, amount, 0.0)
                        store(state, node, load(state, node, width) + amount)
                        d = from_source(sources, plane, row, column, width)
                        outer, across, along, share = _axes(tau, node, strides, d, width)
                        _hand_on(held, node, 1, along, share * amount, width)
                        _hand_on(held, node, strides[-2], across, share * amount, width)
                        if len(strides) == 3:
                            _hand_on(held, node, strides[0], outer, share * amount, width)
                    if moved:
                        mark_around(marks, plane, row, run)
                        settled = False
        if settled:
            return True
    return False


@compiled
def collect(
    tau: np.ndarray,
    state: np.ndarray,
    slowness: np.ndarray,
    sources: np.ndarray,
    strides: Any,
    width: Any,
    by_slowness: np.ndarray,
    by_source: np.ndarray,
    with_positions: bool,
) -> None:
    """Add the gradients that the adjoint state implies. ``by_source`` is like ``sources``."""
    planes, rows, columns = slowness.shape
    for plane in range(planes):
        for row in range(rows):
            start = row_start(plane, row, strides)
            for column in range(columns):
                here, adjoint = slowness[plane, row, column], load(state, start + column, width)
                if here == np.inf or not any_lane(absolute(adjoint) > 0.0):
                    continue
                d = from_source(sources, plane, row, column, width)
                squared, inverse = distances(d, strides)
                outer, across, along, share = _axes(tau, start + column, strides, d, width)
                amount = share * adjoint
                straight = where(squared < NEAR_SQUARED, 0.5 * adjoint, 0.0)
                by_slowness[plane, row, column] += total(straight + here * inverse * amount)
                store(by_source, 3, load(by_source, 3, width) + straight)
                if not with_positions:
                    continue
                value = load(tau, start + column, width)
                by_row, from_across = _by_geometry(across, value, d[1], inverse, amount)
                by_column, from_along = _by_geometry(along, value, d[2], inverse, amount)
                by_plane, by_inverse = 0.0 * by_row, from_across + from_along
                if len(strides) == 3:
                    by_plane, from_outer = _by_geometry(outer, value, d[0], inverse, amount)
                    by_inverse += from_outer
                by_inverse += (0.5 * here * here) * amount
                radial = 2.0 * by_inverse * inverse * inverse
                for axis, part in ((0, by_plane), (1, by_row), (2, by_column)):
                    store(by_source, axis, load(by_source, axis, width) + radial * d[axis] - part)
