"""One ray, traced exactly through the triangles (Trinks 2.2).

Notes
-----
With ``Γ`` the gradient of the squared slowness ``u²``, and ``ds = u dτ``::

    p = p₀ + Γ τ / 2        x = x₀ + p₀ τ + Γ τ² / 4
    T = u₀² τ + (Γ · p₀) τ² / 2 + Γ² τ³ / 12

A ray can write a diary of rows ``(what, x, z, px, pz, τ)``. If ``what`` is a triangle, the row
is the start of an arc in it. If it is ``-1 - curve``, the ray met that curve at ``x``, and
``pz`` is what the time gains for each metre that the curve rises there.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.rays.triangles.medium import Medium, layer_beside, locate, on_curve
from tomography.utils.compiling import compiled, inlined

# What a ray is to do. An incident ray stops at an interface, and a rising one only has to get out.
TURNING, REFLECTION, INCIDENT, FLOATING, RISING = range(5)
# How it ends. Between two rays that end differently there may be others that arrive.
ARRIVED, SHALLOW, DEEP, LOST, LEFT, RIGHT, PAST_LEFT, PAST_RIGHT, TURNED_BACK = range(9)
MAX_ARCS = 6000


@inlined
def record_point(ray_path: Any, used: int, row: Any) -> int:
    """Write a row if there is room, and count it."""
    if used >= len(ray_path):
        return used
    for column in range(6):
        ray_path[used, column] = row[column]
    return used + 1


@inlined
def _way_out(barycentric: Any, triangle: int, arc: Any) -> Any:
    """The ``τ`` at which an arc leaves its triangle, and the corner that it leaves across from."""
    x, z, px, pz, gx, gz = arc
    soonest, across = np.inf, 0
    for corner in range(3):
        bx, bz = barycentric[triangle, corner, 0], barycentric[triangle, corner, 1]
        c = max(bx * x + bz * z + barycentric[triangle, corner, 2], 0.0)
        b, a = bx * px + bz * pz, 0.25 * (bx * gx + bz * gz)
        square = b * b - 4 * a * c
        if square >= 0 and (b < 0 or a < 0):
            root = np.sqrt(square)
            tau = 2 * c / (root - b) if b < 0 else -(b + root) / (2 * a)
            if tau < soonest:
                soonest, across = tau, corner
    return soonest, across


@inlined
def _clearance(knots: Any, first: Any, curve: int, arc: Any, tau: float) -> Any:
    """An arc's height above a curve, and its rate of change."""
    x, z, px, pz, gx, gz = arc
    level, slope = on_curve(knots, first, curve, x + tau * (px + 0.25 * gx * tau))
    height = z + tau * (pz + 0.25 * gz * tau) - level
    return height, pz + 0.5 * gz * tau - slope * (px + 0.5 * gx * tau)


@compiled
def _meeting(knots: Any, first: Any, curve: int, side: float, arc: Any, end: float) -> float:
    """The first ``τ`` before ``end`` at which an arc on one ``side`` of a curve crosses it."""
    piece = (knots[first[1] - 1, 0] - knots[0, 0]) / first[1]
    steps = 2 + int(2 * end * (abs(arc[2]) + 0.25 * abs(arc[4]) * end) / piece)
    for step in range(steps):
        low, high = end * step / steps, end * (step + 1) / steps
        if side * _clearance(knots, first, curve, arc, high)[0] >= 0:
            continue
        tau = 0.5 * (low + high)
        for _ in range(60):
            height, rate = _clearance(knots, first, curve, arc, tau)
            if abs(height) < 1e-9 * piece:
                break
            low, high = (tau, high) if side * height > 0 else (low, tau)
            # Newton's step, or bisection if that would leave the bracket.
            tau -= height / rate
            if not low < tau < high:
                tau = 0.5 * (low + high)
        return tau
    return np.inf


@compiled
def shoot(m: Medium, layer: int, start: Any, kind: int, number: int, ray_path: Any) -> Any:
    """Trace a ray from ``start``: its x, z and slowness vector.

    ``number`` is the layer to turn in, from 1, or the curve to meet. Returns how the ray ended,
    its x, z, slowness vector and time there, and the rows of its diary.
    """
    knots, first, sloth, barycentric = m.knots, m.first, m.sloth, m.barycentric
    x, z, px, pz = start
    triangle = locate(m, layer, x, z)[0]
    time, used, deepest, ending = 0.0, 0, layer, LOST
    pending = kind in (REFLECTION, INCIDENT, FLOATING)
    for _ in range(MAX_ARCS):
        gx, gz = sloth[triangle, 0], sloth[triangle, 1]
        arc = x, z, px, pz, gx, gz
        tau, across = _way_out(barycentric, triangle, arc)
        if not tau < np.inf:
            break
        met = -1
        for side in range(2):
            if m.outside[triangle, side]:
                at = _meeting(knots, first, layer + side, 2.0 * side - 1, arc, tau)
                if at <= tau:
                    tau, met = at, layer + side
        if pending and kind == FLOATING:
            at = _meeting(knots, first, number, 1.0, arc, tau)
            if at <= tau:
                tau, met = at, number
        used = record_point(ray_path, used, (float(triangle), x, z, px, pz, tau))
        curving = 0.5 * (gx * px + gz * pz) + tau * (gx * gx + gz * gz) / 12
        time += tau * (px * px + pz * pz + tau * curving)
        x, z = x + tau * (px + 0.25 * gx * tau), z + tau * (pz + 0.25 * gz * tau)
        px, pz = px + 0.5 * gx * tau, pz + 0.5 * gz * tau
        if met < 0:
            triangle = m.neighbours[triangle, across]
            if triangle < 0:
                ending = LEFT if px < 0 else RIGHT
                break
            continue

        floating, down = met > len(m.seeds), met > layer
        onward = layer if floating else layer_beside(m, met, x, 1 if down else -1)
        if onward < 0:
            short = pending or (kind == TURNING and deepest < number - 1)
            ending = SHALLOW if short or time * time < (9 * m.thin) ** 2 * pz * pz else ARRIVED
            break
        bounces = floating or (pending and kind != FLOATING and down and onward >= number)
        if floating and not knots[first[met], 0] <= x <= knots[first[met + 1] - 1, 0]:
            ending = PAST_LEFT if x < knots[first[met], 0] else PAST_RIGHT
            break
        if bounces and kind == INCIDENT:
            ending = ARRIVED
            break
        limit = len(m.seeds) if kind == FLOATING else number
        if not bounces and down and onward >= limit:
            ending = DEEP
            break

        # Snell's law as vectors: only the part of the slowness along the normal changes.
        slope = on_curve(knots, first, met, x)[1]
        norm = np.sqrt(1 + slope * slope)
        along = (pz - slope * px) / norm
        if bounces:
            change, pending, met, z = -2 * along, False, number, z + 0.1 * m.thin
        else:
            layer, deepest = onward, max(deepest, onward)
            z = on_curve(knots, first, layer if down else layer + 1, x)[0]
            z += -0.1 * m.thin if down else 0.1 * m.thin
            triangle, beyond = locate(m, layer, x, z)
            square = along * along + beyond - px * px - pz * pz
            if square <= 0:
                ending = TURNED_BACK + 2 * layer + down
                break
            change = np.copysign(np.sqrt(square), along) - along
        used = record_point(ray_path, used, (-1.0 - met, x, z, 0.0, -change / norm, 0.0))
        px, pz = px - change * slope / norm, pz + change / norm
    return ending, (x, z, px, pz, time), used


@compiled
def take_off(m: Medium, source: Any, angle: float, kind: int, number: int, ray_path: Any) -> Any:
    """`shoot` from a source's x, z and layer, at an angle from straight down towards +x."""
    x, z, layer = source
    slowness = np.sqrt(locate(m, layer, x, z)[1])
    start = x, z, slowness * np.sin(angle), -slowness * np.cos(angle)
    return shoot(m, layer, start, kind, number, ray_path)
