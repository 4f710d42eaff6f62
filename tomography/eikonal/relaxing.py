"""Updating some bands of one diagonal.

A node's update is one long chain of dependent instructions. So it is cut into stages, and each
stage runs over all the vectors of the diagonal, which lets the processor overlap them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.eikonal.diagonals import LANES, WIDTH, Diagonals, aligned_empty
from tomography.eikonal.scheme import (
    GHOSTS,
    NEAR_SQUARED,
    UNREACHED,
    causal_bound,
    distances,
    is_near,
    may_be_acausal,
    root,
    scaled,
    upwind,
)
from tomography.utils.compiling import inlined_uncounted
from tomography.utils.simd import (
    absolute,
    filled,
    lane_bits,
    lane_numbers,
    load,
    maximum,
    minimum,
    prefetch,
    store,
    where,
)

# What the stages pass on for each vector. Distances and the terms a² and b have a slot an axis.
_DISTANCE, _WEIGHT, _B, _INVERSE, _ROOT, _SLOTS = 0, 3, 6, 9, 10, 11
# How many diagonals ahead memory is fetched.
_LEAD = 12
# The lanes whose neighbours lie in the band before, and in the band after.
_FIRST_LANES = (1 << GHOSTS) - 1
_LAST_LANES = _FIRST_LANES << (LANES - GHOSTS)


def new_workspace(layout: Diagonals, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Room for each vector of a diagonal: its first node and its mark, and its slots."""
    vectors = layout.strides[-1] // LANES
    slots = aligned_empty(vectors * _SLOTS * LANES, dtype)
    return np.empty((vectors, 2), np.int64), slots.reshape(-1, LANES)


@inlined_uncounted
def list_vectors(
    bands: int, slowness: Any, plane: int, diagonal: int, source: Any, layout: Any, workspace: Any
) -> int:
    """List the vectors of these bands that are not all air, with their geometry; count them."""
    vectors, slots = workspace
    lanes, count = lane_numbers(slowness, WIDTH), np.uint64(0)
    start = layout.origin + plane * layout.strides[0] + diagonal * layout.strides[-1]
    from_plane = filled(plane, lanes) - source[0]
    mark, end = 1, 0
    while bands:
        # The processor can guess these branches, and start before the last diagonal is finished.
        while not bands & mark:
            mark, end = mark << 1, end + layout.band
        row, bands, end = end, bands ^ mark, end + layout.band
        while row < end:
            slot, rows = np.int64(count) * _SLOTS, lanes + row
            d = from_plane, rows - source[1], (diagonal - rows) - source[2]
            if len(layout.strides) == 3:
                store(slots, slot + _DISTANCE, d[0])
            store(slots, slot + _DISTANCE + 1, d[1])
            store(slots, slot + _DISTANCE + 2, d[2])
            store(slots, slot + _INVERSE, distances(d, layout.strides, layout.squares)[1])
            vectors[count, 0], vectors[count, 1] = start + row, mark
            count += np.uint64(lane_bits(load(slowness, start + row, WIDTH) < np.inf) != 0)
            row += LANES
        mark <<= 1
    return np.int64(count)  # type: ignore[return-value]


@inlined_uncounted
def fetch_ahead(
    tau: Any, slowness: Any, strides: Any, workspace: Any, count: int, direction: Any
) -> None:
    """Start loading what a later diagonal will need. A volume is too large for the cache."""
    for item in range(count):
        node = workspace[0][item, 0] + _LEAD * direction[1] * strides[-1]
        prefetch(slowness, node)
        for plane in range(-GHOSTS, GHOSTS + 1):
            prefetch(tau, node + plane * strides[0])


@inlined_uncounted
def find_roots(tau: Any, slowness: Any, layout: Any, workspace: Any, count: int) -> None:
    """Solve the equation at the listed vectors, without changing the field."""
    (vectors, slots), strides = workspace, layout.strides
    for item in range(count):
        slot = item * _SLOTS
        inverse = load(slots, slot + _INVERSE, WIDTH)
        for axis in range(3 - len(strides), 3):
            stride, d = (
                strides[axis + len(strides) - 3],
                load(slots, slot + _DISTANCE + axis, WIDTH),
            )
            weight, b = upwind(
                tau, vectors[item, 0], stride, d, inverse, layout.squares, axis, WIDTH
            )
            store(slots, slot + _WEIGHT + axis, weight)
            store(slots, slot + _B + axis, b)
    for item in range(count):
        slot, s = item * _SLOTS, load(slowness, vectors[item, 0], WIDTH)
        weights, b = _of_axes(slots, slot + _WEIGHT), _of_axes(slots, slot + _B)
        axes = (weights[0], b[0]), (weights[1], b[1]), (weights[2], b[2])
        target = (s * s) * load(slots, slot + _INVERSE, WIDTH)
        store(slots, slot + _ROOT, root(axes, target, strides))


@inlined_uncounted
def accept_roots(
    tau: Any,
    slowness: Any,
    layout: Any,
    workspace: Any,
    count: int,
    at_source: float,
    direction: Any,
    tolerance: float,
    monotone: bool,
) -> tuple[int, int, int, int]:
    """Store the new values, and return four sets of bands.

    They are those that changed by more than ``tolerance``, and those that this makes stale: on the
    diagonals ahead, on those behind, and in the planes behind. If ``monotone``, no node is made
    later.
    """
    (vectors, slots), (plane_step, step) = workspace, direction
    strides, squares = layout.strides, layout.squares
    leading, trailing = (_LAST_LANES, _FIRST_LANES) if step > 0 else (_FIRST_LANES, _LAST_LANES)
    moved = edge_ahead = behind = edge_behind = planes_behind = 0
    for item in range(count):
        slot, node, mark = item * _SLOTS, vectors[item, 0], vectors[item, 1]
        s, new = load(slowness, node, WIDTH), load(slots, slot + _ROOT, WIDTH)
        d, inverse = _of_axes(slots, slot + _DISTANCE), load(slots, slot + _INVERSE, WIDTH)
        at_risk = may_be_acausal(new, inverse, s)
        if lane_bits(at_risk) | lane_bits(inverse > 0.9 / NEAR_SQUARED):
            new = where(
                at_risk,
                maximum(new, causal_bound(tau, node, strides, squares, d, s, WIDTH)[0]),
                new,
            )
            new = where(is_near(d, strides), 0.5 * (at_source + s), new)
        new, old = where(s < np.inf, new, UNREACHED), load(tau, node, WIDTH)
        if monotone:
            new = minimum(new, old)
        store(tau, node, new)
        moving, least = lane_bits(absolute(new - old) > tolerance * new), minimum(new, old)
        later = _is_later(
            tau, node, step * strides[-2], step * d[1], scaled(inverse, squares, 1), least
        )
        later &= _is_later(
            tau, node, step * strides[-1], step * d[2], scaled(inverse, squares, 2), least
        )
        moved |= mark * (moving != 0)
        edge_ahead |= mark * (moving & leading != 0)
        behind |= mark * (moving & ~later != 0)
        edge_behind |= mark * (moving & ~later & trailing != 0)
        if len(strides) == 3:
            later = _is_later(
                tau,
                node,
                plane_step * strides[0],
                plane_step * d[0],
                scaled(inverse, squares, 0),
                least,
            )
            planes_behind |= mark * (moving & ~later != 0)
    if step > 0:
        return moved, moved | edge_ahead << 1, behind | edge_behind >> 1, planes_behind
    return moved, moved | edge_ahead >> 1, behind | edge_behind << 1, planes_behind


@inlined_uncounted
def _of_axes(slots: Any, slot: int) -> Any:
    return load(slots, slot, WIDTH), load(slots, slot + 1, WIDTH), load(slots, slot + 2, WIDTH)


@inlined_uncounted
def _is_later(tau: Any, node: int, stride: int, d: Any, inverse: Any, value: Any) -> int:
    """The lanes whose nodes are so much later than the one behind that nothing there uses them.

    The second node behind then has its cap in their place. Equal times make ``τ`` fall by
    ``τ d / R²`` a node, and the 4 covers the terms of higher order.
    """
    return lane_bits(value - load(tau, node - stride, WIDTH) > value * inverse * (4.0 - d))
