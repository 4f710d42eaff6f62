"""The adjoint of the discrete scheme. It needs the final times only, and none of the sweeps.

Notes
-----
At the solution each ``τ`` is a function of its upwind neighbours, so the adjoint state solves
``λ = g + Wᵀ λ``, where ``W`` holds those derivatives and ``g`` is the incoming gradient. Sweeps
pass each node's pending gradient to its upwind neighbours, until all that remains is negligible.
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
    CAP_CURVATURE,
    LEAST_STEP,
    NEAR_SQUARED,
    REACHED,
    UNREACHED,
    causal_bound,
    distances,
    is_upwind,
    may_be_acausal,
    plain_side,
    rise,
    rise_slope,
    side,
    solve_node,
)
from tomography.utils.compiling import compiled, inlined_uncounted
from tomography.utils.simd import (
    absolute,
    any_lane,
    filled,
    load,
    maximum,
    sqrt,
    store,
    total,
    where,
)


@inlined_uncounted
def _axis_terms(tau: Any, node: int, stride: int, d: Any, inverse: Any, width: Any) -> Any:
    """The slope ``a max(τ - b, 0)``, whether the upwind side is behind, and that side's terms."""
    behind = side(tau, node, stride, d, inverse, width)
    ahead = side(tau, node, -stride, 0.0 - d, inverse, width)
    chosen = is_upwind(behind, ahead)
    a = where(chosen, behind[0], ahead[0])
    return (
        maximum(a * load(tau, node, width) - where(chosen, behind[1], ahead[1]), 0.0),
        chosen,
        a,
        where(chosen, behind[2], ahead[2]),
        where(chosen, behind[3], ahead[3]),
        where(chosen, behind[4], ahead[4]),
    )


@inlined_uncounted
def _node_terms(tau: Any, node: int, strides: Any, d: Any, width: Any) -> Any:
    """`_axis_terms` for each axis, and the sensitivity of ``τ`` to half the equation's sum."""
    squared, inverse = distances(d, strides)
    across = _axis_terms(tau, node, strides[-2], d[1], inverse, width)
    along = _axis_terms(tau, node, 1, d[2], inverse, width)
    outer, denominator = across, across[0] * across[2] + along[0] * along[2]
    if len(strides) == 3:
        outer = _axis_terms(tau, node, strides[0], d[0], inverse, width)
        denominator += outer[0] * outer[2]
    sensitivity = where(
        squared < NEAR_SQUARED, 0.0, where(denominator > 0.0, 1.0 / denominator, 0.0)
    )
    return outer, across, along, sensitivity


@inlined_uncounted
def _pass_upwind(pending: Any, node: int, stride: int, axis: Any, amount: Any, width: Any) -> None:
    slope, behind, _, first, second, cap = axis
    capped, flow = cap * first < second, slope * amount
    to_first = where(second < REACHED, where(capped, 2.0 - 0.5 * cap, 2.0), 1.0) * flow
    to_second = where(capped, 0.0, -0.5 * flow)
    for step, part in ((stride, to_first), (2 * stride, to_second)):
        store(pending, node - step, load(pending, node - step, width) + where(behind, part, 0.0))
        store(pending, node + step, load(pending, node + step, width) + where(behind, 0.0, part))


@inlined_uncounted
def _geometry_gradient(axis: Any, value: Any, d: Any, inverse: Any, amount: Any) -> Any:
    """One axis's part of the derivatives with respect to its distance ``d`` and to ``1 / R²``."""
    slope, behind, _, first, second, cap = axis
    flow = slope * amount
    grad_cap = where(second < REACHED, where(cap * first < second, -0.5 * flow * first, 0.0), 0.0)
    downwind = where(behind, d, 0.0 - d)
    grad_q = where(slope > 0.0, 0.0 - flow * value, 0.0)
    grad_q += (2 * CAP_CURVATURE) * downwind * inverse * grad_cap
    grad_downwind = (grad_q + grad_cap * rise_slope(downwind)) * inverse
    return where(behind, grad_downwind, 0.0 - grad_downwind), grad_q * downwind + grad_cap * rise(
        downwind
    )


@inlined_uncounted
def _bounding_side(tau: Any, node: int, strides: Any, d: Any, slowness: float, width: Any) -> Any:
    """The side whose `causal_bound` holds a node back, or 0 where the equation's root stands."""
    squared, inverse = distances(d, strides)
    at_risk, none = may_be_acausal(load(tau, node, width), inverse, slowness), filled(0.0, squared)
    if not any_lane(at_risk):
        return none
    value = solve_node(tau, node, strides, d, slowness, width)
    least, which = causal_bound(tau, node, strides, d, slowness, width)
    which = where(may_be_acausal(value, inverse, slowness), where(value < least, which, none), none)
    return where(squared < NEAR_SQUARED, none, which)


@inlined_uncounted
def _bound_terms(
    tau: Any, node: int, strides: Any, d: Any, which: Any, axis: int, sign: int, width: Any
) -> Any:
    """One side's stride, its two distances, and the weights of its two times in the bound's τ."""
    (squared, inverse), stride = distances(d, strides), sign * strides[axis + len(strides) - 3]
    _, lengths, weights = plain_side(tau, node, stride, sign * d[axis], squared, width)
    scale = where(absolute(which - sign * (axis + 1)) < 0.5, sqrt(inverse), 0.0)
    return stride, lengths, (scale * weights[0], scale * weights[1])


@inlined_uncounted
def _pass_through_bound(
    tau: Any, pending: Any, node: int, strides: Any, d: Any, which: Any, amount: Any, width: Any
) -> None:
    for axis in range(3 - len(strides), 3):
        for sign in range(-1, 2, 2):
            stride, lengths, weights = _bound_terms(tau, node, strides, d, which, axis, sign, width)
            for n in range(2):
                at = node - (n + 1) * stride
                store(pending, at, load(pending, at, width) + amount * lengths[n] * weights[n])


@inlined_uncounted
def _add_bound_geometry(
    tau: Any, node: int, strides: Any, d: Any, which: Any, amount: Any, grad_source: Any, width: Any
) -> None:
    """Add the derivatives of the bound, through the distances of the node and its neighbours."""
    radial = 0.0 - amount * load(tau, node, width) * distances(d, strides)[1]
    for axis in range(3 - len(strides), 3):
        for sign in range(-1, 2, 2):
            stride, lengths, weights = _bound_terms(tau, node, strides, d, which, axis, sign, width)
            for n in range(2):
                part = amount * weights[n] * load(tau, node - (n + 1) * stride, width) / lengths[n]
                radial += part
                store(grad_source, axis, load(grad_source, axis, width) + sign * (n + 1) * part)
    for axis in range(3):
        store(grad_source, axis, load(grad_source, axis, width) - radial * d[axis])


@compiled
def refactor(
    times: np.ndarray,
    gradient: np.ndarray,
    source_indices: np.ndarray,
    sources: np.ndarray,
    strides: Any,
    width: Any,
    spacing: float,
    tau: np.ndarray,
    pending: np.ndarray,
    grad_source: np.ndarray,
) -> np.ndarray:
    """Fill a block's ``tau`` from its times, and ``pending`` with the gradient with respect to it.

    ``grad_source`` receives the part of the gradient that acts through ``R`` alone. Returns the
    largest magnitude of ``pending`` in each lane.
    """
    _, planes, rows, columns = times.shape
    line = np.zeros((2, columns, len(width)), tau.dtype)
    at_source = load(sources, 3, width)
    largest = 0.0 * at_source
    for plane in range(planes):
        for row in range(rows):
            for lane in range(len(source_indices)):
                for column in range(columns):
                    line[0, column, lane] = times[source_indices[lane], plane, row, column]
                    line[1, column, lane] = gradient[source_indices[lane], plane, row, column]
            start = row_start(plane, row, strides)
            grad_plane = grad_row = grad_column = 0.0 * at_source
            for column in range(columns):
                d = from_source(sources, plane, row, column, width)
                squared, _ = distances(d, strides)
                time, distance = load(line, column, width), spacing * sqrt(squared)
                reached = time < np.inf
                value = where(distance > 0.0, time / distance, at_source)
                incoming = where(reached, load(line, columns + column, width), 0.0)
                store(tau, start + column, where(reached, value, UNREACHED))
                store(pending, start + column, incoming * distance)
                largest = maximum(largest, absolute(incoming * distance))
                stretch = where(reached, where(squared > 0.0, incoming * time / squared, 0.0), 0.0)
                grad_plane -= stretch * d[0]
                grad_row -= stretch * d[1]
                grad_column -= stretch * d[2]
            for axis, part in ((0, grad_plane), (1, grad_row), (2, grad_column)):
                store(grad_source, axis, load(grad_source, axis, width) + part)
    store(line, 0, largest)
    return line[0, 0].copy()


@compiled
def propagate(
    tau: np.ndarray,
    pending: np.ndarray,
    state: np.ndarray,
    slowness: np.ndarray,
    sources: np.ndarray,
    strides: Any,
    width: Any,
    negligible: np.ndarray,
    max_sweeps: int,
) -> bool:
    """Propagate ``pending`` upwind into the adjoint ``state``, and return whether it converged."""
    planes, rows, columns = slowness.shape
    marks = new_marks(slowness.shape)
    marks[:] = True
    floor = load(negligible, 0, width)
    for sweep in range(max_sweeps):
        converged = True
        for plane in directed(planes, sweep + 2, 0):
            for row in directed(rows, sweep + 2, 1):
                start = row_start(plane, row, strides)
                for run in directed((columns + RUN - 1) // RUN, sweep + 2, 2):
                    if not take_mark(marks, plane, row, run):
                        continue
                    moved = False
                    for within in directed(min(RUN, columns - RUN * run), sweep + 2, 2):
                        column = RUN * run + within
                        node = start + column
                        amount = load(pending, node, width)
                        significant = floor < absolute(amount)
                        if not any_lane(significant) or slowness[plane, row, column] == np.inf:
                            continue
                        moved = True
                        # Small amounts wait until they add up. If passed on, they would decay to
                        # subnormal numbers, which some processors are very slow at.
                        store(pending, node, where(significant, 0.0, amount))
                        amount = where(significant, amount, 0.0)
                        store(state, node, load(state, node, width) + amount)
                        d = from_source(sources, plane, row, column, width)
                        node_slowness = slowness[plane, row, column]
                        bound = _bounding_side(tau, node, strides, d, node_slowness, width)
                        if any_lane(absolute(bound) > 0.0):
                            _pass_through_bound(
                                tau, pending, node, strides, d, bound, amount, width
                            )
                            amount = where(absolute(bound) > 0.0, 0.0, amount)
                        outer, across, along, sensitivity = _node_terms(
                            tau, node, strides, d, width
                        )
                        _pass_upwind(pending, node, 1, along, sensitivity * amount, width)
                        _pass_upwind(
                            pending, node, strides[-2], across, sensitivity * amount, width
                        )
                        if len(strides) == 3:
                            _pass_upwind(
                                pending, node, strides[0], outer, sensitivity * amount, width
                            )
                    if moved:
                        mark_around(marks, plane, row, run)
                        converged = False
        if converged:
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
    grad_slowness: np.ndarray,
    grad_source: np.ndarray,
    with_positions: bool,
) -> None:
    """Add the gradients that the adjoint state implies. ``grad_source`` is ``[4, lane]``."""
    planes, rows, columns = slowness.shape
    for plane in range(planes):
        for row in range(rows):
            start = row_start(plane, row, strides)
            for column in range(columns):
                node_slowness, adjoint = (
                    slowness[plane, row, column],
                    load(state, start + column, width),
                )
                if node_slowness == np.inf or not any_lane(absolute(adjoint) > 0.0):
                    continue
                d = from_source(sources, plane, row, column, width)
                squared, inverse = distances(d, strides)
                outer, across, along, sensitivity = _node_terms(
                    tau, start + column, strides, d, width
                )
                bound = _bounding_side(tau, start + column, strides, d, node_slowness, width)
                if any_lane(absolute(bound) > 0.0):
                    held = where(absolute(bound) > 0.0, adjoint, 0.0)
                    adjoint = adjoint - held
                    grad_slowness[plane, row, column] += LEAST_STEP * total(held * sqrt(inverse))
                    _add_bound_geometry(
                        tau, start + column, strides, d, bound, held, grad_source, width
                    )
                amount = sensitivity * adjoint
                straight = where(squared < NEAR_SQUARED, 0.5 * adjoint, 0.0)
                grad_slowness[plane, row, column] += total(
                    straight + node_slowness * inverse * amount
                )
                store(grad_source, 3, load(grad_source, 3, width) + straight)
                if not with_positions:
                    continue
                value = load(tau, start + column, width)
                grad_row, from_across = _geometry_gradient(across, value, d[1], inverse, amount)
                grad_column, from_along = _geometry_gradient(along, value, d[2], inverse, amount)
                grad_plane, grad_inverse = 0.0 * grad_row, from_across + from_along
                if len(strides) == 3:
                    grad_plane, from_outer = _geometry_gradient(outer, value, d[0], inverse, amount)
                    grad_inverse += from_outer
                grad_inverse += (0.5 * node_slowness * node_slowness) * amount
                radial = 2.0 * grad_inverse * inverse * inverse
                for axis, part in ((0, grad_plane), (1, grad_row), (2, grad_column)):
                    store(
                        grad_source, axis, load(grad_source, axis, width) + radial * d[axis] - part
                    )
