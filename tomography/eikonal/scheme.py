"""The discrete eikonal equation at one node. Sweeping, marching and the adjoint all use it.

Notes
-----
Lengths are in cells. The time is factored as ``T = R τ``, with ``R`` the distance from the
source, so that ``τ`` is smooth there, and constant in a uniform medium. Along an axis, let
``τ₁`` and ``τ₂`` lie one and two nodes upwind, let ``d`` be the node's distance from the source
in the downwind direction, and ``q = d / R²``::

    ∂T / R = q τ + (3 τ - 4 τ₁ + τ₂) / 2 = a (τ - b)
    a = 3 / 2 + q,    b = (2 τ₁ - τ₂ / 2) / a

Where there is no second node, ``a = 1 + q`` and ``b = τ₁ / a``. Each axis takes the side with
the smaller ``b``, and Law 3.33 becomes ``Σ a² max(τ - b, 0)² = s² / R²``.

With unequal spacings, ``R`` counts in the largest, and ``squares`` holds the square of each axis's
share ``h`` of that. An axis's ``d`` stays in its own cells, so ``q = d h² / R²``, and its term is
divided by ``h²``. Equal spacings have the one `EQUAL` entry, which costs nothing once compiled.

The usual schemes drop to first order where the second node is later than the first. Here
``τ₂`` is capped instead, near the value that makes the two equally early. There is then no
jump for sweeps to cycle on, and a head wave sees its interface midway between two nodes.

In rock under very slow soil, ``T`` hardly changes while ``τ`` falls as ``1 / R``. The differences
of ``τ`` then err by more than the rock's slowness, and two nodes could make each other earlier
without end. So there a node must be later than the least ``b`` of the unfactored scheme, which is
``T₁ + max(T₁ - T₂, 0) / 3``, by `LEAST_STEP` times its slowness. Smooth fields are well clear of
that bound.
"""

from __future__ import annotations

from typing import Any

from tomography.utils.compiling import inlined_uncounted
from tomography.utils.simd import any_lane, filled, load, maximum, minimum, sqrt, where

GHOSTS = 2
UNREACHED = 1e15
REACHED = 1e12
EQUAL = (1.0,)
# Nodes within 1.2 cells of the source take the straight ray. No round distance is at the limit.
NEAR_SQUARED = 1.4403
LEAST_STEP = 0.1
# From 4 on, a later neighbour would make a node earlier. Equal spacings never reach this cap.
CAP_CURVATURE, HIGHEST_CAP = 3.5, 3.8


@inlined_uncounted
def scaled(value: Any, squares: Any, axis: int) -> Any:
    """A value times an axis's ``h²``."""
    return value * squares[axis % len(squares)] if len(squares) > 1 else value


@inlined_uncounted
def unscaled(value: Any, squares: Any, axis: int) -> Any:
    """A value over an axis's ``h²``."""
    return value / squares[axis % len(squares)] if len(squares) > 1 else value


@inlined_uncounted
def finest(squares: Any) -> float:
    """The least ``h²``."""
    return min(squares[0], squares[1 % len(squares)], squares[-1]) if len(squares) > 1 else 1.0


@inlined_uncounted
def rise(d: Any) -> Any:
    """The cap on ``τ₂ / τ₁`` is ``1 + rise / R² + CAP_CURVATURE q²``.

    At ``d - 3/2`` the two nodes are equally early, to second order in ``1 / R``. Level with the
    source it has to be above 0, or a uniform medium would not be exact.
    """
    return maximum(d - 1.5, minimum(4.0 * d, 0.0) + 0.25)


@inlined_uncounted
def rise_slope(d: Any) -> Any:
    """The derivative of `rise`."""
    return where(d - 1.5 < rise(d), where(d < 0.0, 4.0, 0.0 * d), 1.0)


@inlined_uncounted
def sides(tau: Any, node: int, stride: int, d: Any, inverse: Any, squares: Any, width: Any) -> Any:
    """The `_side` behind a node along an axis, and the one ahead. They share most of `rise`."""
    q = d * inverse
    base = 1.0 + (CAP_CURVATURE * q) * q
    far, level = base - 1.5 * inverse, base + 0.25 * inverse
    behind = maximum(far + q, level + 4.0 * minimum(q, 0.0))
    ahead = maximum(far - q, level - 4.0 * maximum(q, 0.0))
    if len(squares) > 1:
        behind, ahead = minimum(behind, HIGHEST_CAP), minimum(ahead, HIGHEST_CAP)
    return _side(tau, node, stride, 1.0 + q, behind, width), _side(
        tau, node, -stride, 1.0 - q, ahead, width
    )


@inlined_uncounted
def _side(tau: Any, node: int, stride: int, first_order: Any, cap: Any, width: Any) -> Any:
    """``a`` and ``a b`` for the neighbours at ``-stride``, then ``τ₁``, ``τ₂`` and the cap."""
    first, second = load(tau, node - stride, width), load(tau, node - 2 * stride, width)
    second_order = where(second < REACHED, filled(0.5, cap), 0.0)
    product = first + second_order * (first + first - minimum(second, cap * first))
    return first_order + second_order, product, first, second, cap


@inlined_uncounted
def upwind(
    tau: Any, node: int, stride: int, d: Any, inverse: Any, squares: Any, axis: int, width: Any
) -> Any:
    """The weight ``a² / h²`` and ``b`` of an axis."""
    behind, ahead = sides(tau, node, stride, d, scaled(inverse, squares, axis), squares, width)
    chosen = is_upwind(behind, ahead)
    a = where(chosen, behind[0], ahead[0])
    return unscaled(a * a, squares, axis), where(chosen, behind[1], ahead[1]) / a


@inlined_uncounted
def is_upwind(one: Any, other: Any) -> Any:
    """Whether one `_side` has a smaller ``b`` than the other."""
    return one[1] * other[0] < other[1] * one[0]


@inlined_uncounted
def distances(d: Any, strides: Any, squares: Any) -> Any:
    """``R²`` and a finite ``1 / R²``, from a node's three distances along the axes."""
    squared = scaled(d[1], squares, 1) * d[1] + scaled(d[2], squares, 2) * d[2]
    if len(strides) == 3:
        squared += scaled(d[0], squares, 0) * d[0]
    return squared, 1.0 / maximum(squared, NEAR_SQUARED * finest(squares))


@inlined_uncounted
def is_near(d: Any, strides: Any) -> Any:
    """Which nodes take the straight ray."""
    return distances(d, strides, EQUAL)[0] < NEAR_SQUARED


@inlined_uncounted
def _axis_term(weight: Any, gap: Any) -> Any:
    """An axis's term in the equation when ``τ`` is ``gap`` past its ``b``."""
    lead = maximum(gap, 0.0)
    return weight * lead * lead


@inlined_uncounted
def root(axes: Any, target: Any, strides: Any) -> Any:
    """The ``τ`` that solves the equation, or `UNREACHED`. ``axes`` has each axis's `upwind`."""
    (w, outer), (u, across), (v, along) = axes
    gap, low = along - across, minimum(across, along)
    # An axis counts if the others alone would put τ past its b. If not, its weight becomes zero.
    if len(strides) == 2:
        u, v = (
            where(_axis_term(v, 0.0 - gap) < target, u, 0.0),
            where(_axis_term(u, gap) < target, v, 0.0),
        )
        weight, linear = u + v, u * (across - low) + v * (along - low)
        cross = u * v * gap * gap
    else:
        to_across, to_along, low = across - outer, along - outer, minimum(low, outer)
        u, v, w = (
            where(_axis_term(v, 0.0 - gap) + _axis_term(w, to_across) < target, u, 0.0),
            where(_axis_term(u, gap) + _axis_term(w, to_along) < target, v, 0.0),
            where(_axis_term(u, 0.0 - to_across) + _axis_term(v, 0.0 - to_along) < target, w, 0.0),
        )
        weight, linear = u + v + w, u * (across - low) + v * (along - low) + w * (outer - low)
        cross = u * v * gap * gap + u * w * to_across * to_across + v * w * to_along * to_along
    value = low + (linear + sqrt(weight * target - cross)) / weight
    return where(low < REACHED, value, UNREACHED)


@inlined_uncounted
def solve_node(
    tau: Any, node: int, strides: Any, squares: Any, d: Any, slowness: Any, width: Any
) -> Any:
    """The `root` at a node."""
    _, inverse = distances(d, strides, squares)
    outer = across = upwind(tau, node, strides[-2], d[1], inverse, squares, 1, width)
    if len(strides) == 3:
        outer = upwind(tau, node, strides[0], d[0], inverse, squares, 0, width)
    along = upwind(tau, node, strides[-1], d[2], inverse, squares, 2, width)
    return root((outer, across, along), (slowness * slowness) * inverse, strides)


@inlined_uncounted
def may_be_acausal(value: Any, inverse: Any, slowness: Any) -> Any:
    """Where the differences can err enough to break the bound of `LEAST_STEP`."""
    reached = where(value < REACHED, value, 0.0)
    return reached * reached * inverse > 0.25 * (slowness * slowness)


@inlined_uncounted
def plain_side(
    tau: Any, node: int, stride: int, d: Any, squared: Any, squares: Any, axis: int, width: Any
) -> Any:
    """``b`` in unfactored times, then the distances of the two neighbours and their weights."""
    near = sqrt(maximum(squared + scaled(1.0 - 2.0 * d, squares, axis), 1e-20))
    far = sqrt(maximum(squared + scaled(4.0 - 4.0 * d, squares, axis), 1e-20))
    first, second = load(tau, node - stride, width), load(tau, node - 2 * stride, width)
    first, second = (
        where(first < REACHED, near * first, UNREACHED),
        where(second < REACHED, far * second, UNREACHED),
    )
    share = where(second < first, filled(1 / 3, d), 0.0)
    return first + share * (first - second), (near, far), (1.0 + share, 0.0 - share)


@inlined_uncounted
def least_step(squares: Any) -> float:
    """`LEAST_STEP` of the finest spacing."""
    return LEAST_STEP * finest(squares) ** 0.5


@inlined_uncounted
def causal_bound(
    tau: Any, node: int, strides: Any, squares: Any, d: Any, slowness: Any, width: Any
) -> Any:
    """The least ``τ`` allowed, and the side that sets it.

    The sides behind are numbered 1, 2 and 3 by their axes, and those ahead -1, -2 and -3.
    """
    squared, inverse = distances(d, strides, squares)
    earliest, which = filled(UNREACHED, squared), filled(0.0, squared)
    for axis in range(3 - len(strides), 3):
        for sign in range(-1, 2, 2):
            stride = sign * strides[axis + len(strides) - 3]
            time = plain_side(tau, node, stride, sign * d[axis], squared, squares, axis, width)[0]
            which = where(time < earliest, sign * (axis + 1), which)
            earliest = minimum(time, earliest)
    return (earliest + least_step(squares) * slowness) * sqrt(inverse), which


@inlined_uncounted
def update(
    tau: Any,
    node: int,
    strides: Any,
    squares: Any,
    d: Any,
    slowness: Any,
    at_source: Any,
    width: Any,
) -> Any:
    """The ``τ`` that a node's neighbours give it."""
    _, inverse = distances(d, strides, squares)
    value = solve_node(tau, node, strides, squares, d, slowness, width)
    at_risk = may_be_acausal(value, inverse, slowness)
    if any_lane(at_risk):
        least = causal_bound(tau, node, strides, squares, d, slowness, width)[0]
        value = where(at_risk, maximum(value, least), value)
    return where(is_near(d, strides), 0.5 * (at_source + slowness), value)
