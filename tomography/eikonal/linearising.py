"""The derivatives of each node's equation at the solution. They need only the final times.

Notes
-----
At the solution each ``τ`` is a function of the slowness, of the source, and along each axis of the
two nodes on one side. Its derivatives by those two are stored with the sign of that side: they are
as they are for the nodes behind, and negated for those ahead. The first is never negative in
itself, so its sign gives the side.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.eikonal.diagonals import LANES, WIDTH
from tomography.eikonal.padded import row_start
from tomography.eikonal.scheme import (
    CAP_CURVATURE,
    HIGHEST_CAP,
    REACHED,
    UNREACHED,
    causal_bound,
    distances,
    is_near,
    is_upwind,
    least_step,
    may_be_acausal,
    plain_side,
    rise,
    rise_slope,
    scaled,
    sides,
    solve_node,
    unscaled,
)
from tomography.utils.compiling import compiled_uncounted, inlined_uncounted
from tomography.utils.simd import (
    absolute,
    any_lane,
    filled,
    lane_numbers,
    load,
    maximum,
    sqrt,
    store,
    where,
)


@compiled_uncounted
def factor(
    tau: np.ndarray, length: np.ndarray, source: np.ndarray, padded: Any, spacing: float
) -> None:
    """Turn a field of times into ``τ`` in place, and fill ``length`` with their ratio."""
    for plane in range(padded.planes):
        for row in range(padded.rows):
            for column in range(0, padded.columns, LANES):
                node = row_start(plane, row, padded) + column
                d, time = _from_source(source, plane, row, column), load(tau, node, WIDTH)
                distance = spacing * sqrt(distances(d, padded.strides, padded.squares)[0])
                value = where(distance > 0.0, time / distance, source[3])
                store(tau, node, where(time < REACHED, value, UNREACHED))
                store(length, node, where(time < REACHED, distance, 0.0))


@compiled_uncounted
def linearise(
    tau: np.ndarray, slowness: np.ndarray, source: np.ndarray, padded: Any, derivatives: Any
) -> None:
    """Fill the derivatives of each ``τ``.

    They are those by its neighbours ``[2 * axis + step, node]``, by its own slowness, and by the
    source's place ``[axis, node]``. The last are left out if their array has no rows.
    """
    for plane in range(padded.planes):
        for row in range(padded.rows):
            for column in range(0, padded.columns, LANES):
                node = row_start(plane, row, padded) + column
                d = _from_source(source, plane, row, column)
                _linearise_root(tau, node, d, load(slowness, node, WIDTH), padded, derivatives)
                _linearise_bound(tau, node, d, load(slowness, node, WIDTH), padded, derivatives)


@inlined_uncounted
def _from_source(source: Any, plane: int, row: int, column: int) -> Any:
    lanes = lane_numbers(source, WIDTH)
    return (
        filled(plane, lanes) - source[0],
        filled(row, lanes) - source[1],
        (lanes + column) - source[2],
    )


@inlined_uncounted
def _axis_terms(tau: Any, node: int, d: Any, inverse: Any, padded: Any, axis: int) -> Any:
    """``a max(τ - b, 0) / h²``, the sign of the upwind side, and that side's terms."""
    stride = padded.strides[max(axis + len(padded.strides) - 3, 0)]
    inverse = scaled(inverse, padded.squares, axis)
    behind, ahead = sides(tau, node, stride, d[axis], inverse, padded.squares, WIDTH)
    chosen = is_upwind(behind, ahead)
    a = where(chosen, behind[0], ahead[0])
    slope = maximum(a * load(tau, node, WIDTH) - where(chosen, behind[1], ahead[1]), 0.0)
    return (
        unscaled(slope, padded.squares, axis),
        where(chosen, filled(1.0, a), -1.0),
        a,
        where(chosen, behind[2], ahead[2]),
        where(chosen, behind[3], ahead[3]),
        where(chosen, behind[4], ahead[4]),
    )


@inlined_uncounted
def _linearise_root(tau: Any, node: int, d: Any, s: Any, padded: Any, derivatives: Any) -> None:
    by_neighbours, by_slowness, by_place = derivatives
    squares, first_axis, value = padded.squares, 3 - len(padded.strides), load(tau, node, WIDTH)
    _, inverse = distances(d, padded.strides, squares)
    outer = across = _axis_terms(tau, node, d, inverse, padded, 1)
    along = _axis_terms(tau, node, d, inverse, padded, 2)
    total = across[0] * across[2] + along[0] * along[2]
    if first_axis == 0:
        outer = _axis_terms(tau, node, d, inverse, padded, 0)
        total += outer[0] * outer[2]
    # The sensitivity of τ to half the equation's sum.
    near, s = is_near(d, padded.strides), where(value < REACHED, s, 0.0)
    gain = where(near, 0.0, where(s * total > 0.0, 1.0 / total, 0.0))
    store(by_slowness, node, where(near, where(s > 0.0, filled(0.5, s), 0.0), s * inverse * gain))
    if first_axis == 0:
        _store_neighbours(by_neighbours, 0, node, outer, gain)
    _store_neighbours(by_neighbours, 1 - first_axis, node, across, gain)
    _store_neighbours(by_neighbours, 2 - first_axis, node, along, gain)
    if len(by_place):
        terms, by_inverse = (outer, across, along), 0.5 * s * s * gain
        for axis in range(first_axis, 3):
            by_d, part = _geometry(
                terms[axis], value, d[axis], scaled(inverse, squares, axis), gain
            )
            store(by_place[axis - first_axis], node, 0.0 - by_d)
            by_inverse += scaled(part, squares, axis)
        for axis in range(first_axis, 3):
            radial = 2.0 * by_inverse * inverse * inverse * scaled(d[axis], squares, axis)
            _add(by_place[axis - first_axis], node, radial)


@inlined_uncounted
def _store_neighbours(by_neighbours: Any, axis: int, node: int, terms: Any, gain: Any) -> None:
    slope, sign, _, first, second, cap = terms
    capped, flow = cap * first < second, sign * slope * gain
    by_first = where(second < REACHED, where(capped, 2.0 - 0.5 * cap, 2.0), 1.0)
    store(by_neighbours[2 * axis], node, by_first * flow)
    store(by_neighbours[2 * axis + 1], node, where(capped, 0.0, -0.5 * flow))


@inlined_uncounted
def _geometry(terms: Any, value: Any, d: Any, inverse: Any, gain: Any) -> Any:
    """One axis's part of the derivatives by its distance ``d``, and by its ``h² / R²``."""
    slope, sign, _, first, second, cap = terms
    flow, downwind = slope * gain, sign * d
    by_cap = where(second < REACHED, where(cap * first < second, -0.5 * flow * first, 0.0), 0.0)
    by_cap = where(cap < HIGHEST_CAP, by_cap, 0.0)
    by_q = (2 * CAP_CURVATURE) * downwind * inverse * by_cap - flow * value
    return sign * (by_q + by_cap * rise_slope(downwind)) * inverse, by_q * downwind + by_cap * rise(
        downwind
    )


@inlined_uncounted
def _linearise_bound(tau: Any, node: int, d: Any, s: Any, padded: Any, derivatives: Any) -> None:
    """Replace the derivatives of the nodes that the `causal_bound` holds back."""
    strides, squares, value = padded.strides, padded.squares, load(tau, node, WIDTH)
    squared, inverse = distances(d, strides, squares)
    if not any_lane(may_be_acausal(value, inverse, s)):
        return
    root = solve_node(tau, node, strides, squares, d, s, WIDTH)
    least, which = causal_bound(tau, node, strides, squares, d, s, WIDTH)
    which = where(may_be_acausal(root, inverse, s), where(root < least, which, 0.0), 0.0)
    which = where(is_near(d, strides), 0.0, where(value < REACHED, which, 0.0))
    held = absolute(which) > 0.0
    if not any_lane(held):
        return
    (by_neighbours, by_slowness, by_place), first_axis = derivatives, 3 - len(strides)
    _replace(by_slowness, node, held, least_step(squares) * sqrt(inverse))
    for field in range(len(by_neighbours)):
        _replace(by_neighbours[field], node, held, 0.0 * which)
    for field in range(len(by_place)):
        _replace(by_place[field], node, held, 0.0 * which)
    # The bound depends on the source through the distances of the node and of its two neighbours.
    radial = where(held, 0.0 - value * inverse, 0.0)
    for axis in range(first_axis, 3):
        for sign in range(-1, 2, 2):
            field, is_it = axis - first_axis, absolute(which - sign * (axis + 1)) < 0.5
            stride = sign * strides[field]
            _, lengths, weights = plain_side(
                tau, node, stride, sign * d[axis], squared, squares, axis, WIDTH
            )
            for n in range(2):
                weight = where(is_it, sqrt(inverse) * weights[n], 0.0)
                _add(by_neighbours[2 * field + n], node, sign * weight * lengths[n])
                if len(by_place):
                    part = weight * load(tau, node - (n + 1) * stride, WIDTH) / lengths[n]
                    radial += part
                    _add(by_place[field], node, sign * (n + 1) * scaled(part, squares, axis))
    for field in range(len(by_place)):
        axis = field + first_axis
        _add(by_place[field], node, 0.0 - radial * scaled(d[axis], squares, axis))


@inlined_uncounted
def _add(field: Any, node: int, value: Any) -> None:
    store(field, node, load(field, node, WIDTH) + value)


@inlined_uncounted
def _replace(field: Any, node: int, condition: Any, value: Any) -> None:
    store(field, node, where(condition, value, load(field, node, WIDTH)))
