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

The usual schemes drop to first order where the second node is later than the first. Here
``τ₂`` is capped instead, near the value that makes the two equally early. There is then no
jump for sweeps to cycle on, and a head wave sees its interface midway between two nodes.
"""

from __future__ import annotations

from typing import Any

from tomography.utils.compiling import inlined
from tomography.utils.simd import load, maximum, minimum, sqrt, where

GHOSTS = 2
UNREACHED = 1e15
REACHED = 1e12
# Nodes within 1.2 cells of the source take the straight ray. No lattice distance is near that.
NEAR_SQUARED = 1.44


@inlined
def rise(d: Any) -> Any:
    """The cap on ``τ₂ / τ₁`` is ``1 + rise / R²``.

    At ``d - 3/2`` the two nodes are equally early, so no node depends on a later one. Level with
    the source it has to be above 0, or a uniform medium would not be exact.
    """
    return maximum(d - 1.5, minimum(4.0 * d, 0.0) + 0.25)


@inlined
def rise_slope(d: Any) -> Any:
    """The derivative of `rise`."""
    return where(d - 1.5 < rise(d), where(d < 0.0, 4.0, 0.0 * d), 1.0)


@inlined
def side(tau: Any, node: int, stride: int, d: Any, inverse: Any, width: Any) -> Any:
    """``a`` and ``b`` for the neighbours at ``-stride``, then ``τ₁``, ``τ₂`` and the cap."""
    first, second = load(tau, node - stride, width), load(tau, node - 2 * stride, width)
    cap = 1.0 + rise(d) * inverse
    second_order = second < REACHED
    a = d * inverse + where(second_order, 1.5, 0.0 * d + 1.0)
    b = where(second_order, 2.0 * first - 0.5 * minimum(second, cap * first), first) * (1.0 / a)
    return a, b, first, second, cap


@inlined
def upwind(tau: Any, node: int, stride: int, d: Any, inverse: Any, width: Any) -> Any:
    """``a²`` and ``b`` of an axis."""
    behind = side(tau, node, stride, d, inverse, width)
    ahead = side(tau, node, -stride, 0.0 - d, inverse, width)
    weight = where(behind[1] < ahead[1], behind[0] * behind[0], ahead[0] * ahead[0])
    return weight, minimum(behind[1], ahead[1])


@inlined
def distances(d: Any, strides: Any) -> Any:
    """``R²`` and a finite ``1 / R²``, from a node's three distances along the axes."""
    squared = d[1] * d[1] + d[2] * d[2]
    if len(strides) == 3:
        squared += d[0] * d[0]
    return squared, 1.0 / maximum(squared, NEAR_SQUARED)


@inlined
def _axis_term(weight: Any, gap: Any) -> Any:
    """An axis's term in the equation when ``τ`` is ``gap`` past its ``b``."""
    lead = maximum(gap, 0.0)
    return weight * lead * lead


@inlined
def update(
    tau: Any, node: int, strides: Any, d: Any, slowness: float, at_source: Any, width: Any
) -> Any:
    """The ``τ`` that a node's neighbours give it."""
    squared, inverse = distances(d, strides)
    target = (slowness * slowness) * inverse
    u, across = upwind(tau, node, strides[-2], d[1], inverse, width)
    v, along = upwind(tau, node, 1, d[2], inverse, width)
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
        w, outer = upwind(tau, node, strides[0], d[0], inverse, width)
        to_across, to_along, low = across - outer, along - outer, minimum(low, outer)
        u, v, w = (
            where(_axis_term(v, 0.0 - gap) + _axis_term(w, to_across) < target, u, 0.0),
            where(_axis_term(u, gap) + _axis_term(w, to_along) < target, v, 0.0),
            where(_axis_term(u, 0.0 - to_across) + _axis_term(v, 0.0 - to_along) < target, w, 0.0),
        )
        weight, linear = u + v + w, u * (across - low) + v * (along - low) + w * (outer - low)
        cross = u * v * gap * gap + u * w * to_across * to_across + v * w * to_along * to_along
    value = low + (linear + sqrt(weight * target - cross)) * (1.0 / weight)
    value = where(low < REACHED, value, UNREACHED)
    return where(squared < NEAR_SQUARED, 0.5 * (at_source + slowness), value)
