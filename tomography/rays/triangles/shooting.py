"""One ray, traced exactly through the triangles (Trinks 2.2).

Notes
-----
With ``Γ`` the gradient of the squared slowness ``u²``, and ``ds = u dτ``::

    p = p₀ + Γ τ / 2        x = x₀ + p₀ τ + Γ τ² / 4
    T = u₀² τ + (Γ · p₀) τ² / 2 + Γ² τ³ / 12

A ray path is recorded as rows ``(element, x, z, px, pz, τ)``. If ``element`` is a triangle, the row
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
def _exit_triangle(barycentric: Any, triangle: int, arc: Any) -> Any:
    """The ``τ`` at which an arc leaves its triangle, and the corner that it leaves across from."""
    x, z, px, pz, gx, gz = arc
    exit_tau, exit_corner = np.inf, 0
    for corner in range(3):
        bx, bz = barycentric[triangle, corner, 0], barycentric[triangle, corner, 1]
        c = max(bx * x + bz * z + barycentric[triangle, corner, 2], 0.0)
        b, a = bx * px + bz * pz, 0.25 * (bx * gx + bz * gz)
        discriminant = b * b - 4 * a * c
        if discriminant >= 0 and (b < 0 or a < 0):
            root = np.sqrt(discriminant)
            tau = 2 * c / (root - b) if b < 0 else -(b + root) / (2 * a)
            if tau < exit_tau:
                exit_tau, exit_corner = tau, corner
    return exit_tau, exit_corner


@inlined
def _clearance(knots: Any, first: Any, curve: int, arc: Any, tau: float) -> Any:
    """An arc's height above a curve, and its rate of change."""
    x, z, px, pz, gx, gz = arc
    elevation, slope = on_curve(knots, first, curve, x + tau * (px + 0.25 * gx * tau))
    height = z + tau * (pz + 0.25 * gz * tau) - elevation
    return height, pz + 0.5 * gz * tau - slope * (px + 0.5 * gx * tau)


@compiled
def _first_crossing(knots: Any, first: Any, curve: int, side: float, arc: Any, end: float) -> float:
    """The first ``τ`` before ``end`` at which an arc on one ``side`` of a curve crosses it."""
    knot_spacing = (knots[first[1] - 1, 0] - knots[0, 0]) / first[1]
    steps = 2 + int(2 * end * (abs(arc[2]) + 0.25 * abs(arc[4]) * end) / knot_spacing)
    for step in range(steps):
        low, high = end * step / steps, end * (step + 1) / steps
        if side * _clearance(knots, first, curve, arc, high)[0] >= 0:
            continue
        tau = 0.5 * (low + high)
        for _ in range(60):
            height, rate = _clearance(knots, first, curve, arc, tau)
            if abs(height) < 1e-9 * knot_spacing:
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
    its x, z, slowness vector and time there, and the number of rows written to ``ray_path``.
    """
    knots, first, sloth, barycentric = m.knots, m.first, m.sloth, m.barycentric
    x, z, px, pz = start
    triangle = locate(m, layer, x, z)[0]
    time, used, deepest, ending = 0.0, 0, layer, LOST
    pending = kind in (REFLECTION, INCIDENT, FLOATING)
    for _ in range(MAX_ARCS):
        gx, gz = sloth[triangle, 0], sloth[triangle, 1]
        arc = x, z, px, pz, gx, gz
        tau, exit_corner = _exit_triangle(barycentric, triangle, arc)
        if not tau < np.inf:
            break
        curve_hit = -1
        for side in range(2):
            if m.outside[triangle, side]:
                crossing_tau = _first_crossing(knots, first, layer + side, 2.0 * side - 1, arc, tau)
                if crossing_tau <= tau:
                    tau, curve_hit = crossing_tau, layer + side
        if pending and kind == FLOATING:
            crossing_tau = _first_crossing(knots, first, number, 1.0, arc, tau)
            if crossing_tau <= tau:
                tau, curve_hit = crossing_tau, number
        used = record_point(ray_path, used, (float(triangle), x, z, px, pz, tau))
        curving = 0.5 * (gx * px + gz * pz) + tau * (gx * gx + gz * gz) / 12
        time += tau * (px * px + pz * pz + tau * curving)
        x, z = x + tau * (px + 0.25 * gx * tau), z + tau * (pz + 0.25 * gz * tau)
        px, pz = px + 0.5 * gx * tau, pz + 0.5 * gz * tau
        if curve_hit < 0:
            triangle = m.neighbours[triangle, exit_corner]
            if triangle < 0:
                ending = LEFT if px < 0 else RIGHT
                break
            continue

        floating, down = curve_hit > len(m.seeds), curve_hit > layer
        next_layer = layer if floating else layer_beside(m, curve_hit, x, 1 if down else -1)
        if next_layer < 0:
            too_shallow = pending or (kind == TURNING and deepest < number - 1)
            ending = (
                SHALLOW if too_shallow or time * time < (9 * m.thin) ** 2 * pz * pz else ARRIVED
            )
            break
        reflects = floating or (pending and kind != FLOATING and down and next_layer >= number)
        if floating and not knots[first[curve_hit], 0] <= x <= knots[first[curve_hit + 1] - 1, 0]:
            ending = PAST_LEFT if x < knots[first[curve_hit], 0] else PAST_RIGHT
            break
        if reflects and kind == INCIDENT:
            ending = ARRIVED
            break
        limit = len(m.seeds) if kind == FLOATING else number
        if not reflects and down and next_layer >= limit:
            ending = DEEP
            break

        # Snell's law as vectors: only the part of the slowness along the normal changes.
        slope = on_curve(knots, first, curve_hit, x)[1]
        norm = np.sqrt(1 + slope * slope)
        p_normal = (pz - slope * px) / norm
        if reflects:
            change, pending, curve_hit, z = -2 * p_normal, False, number, z + 0.1 * m.thin
        else:
            layer, deepest = next_layer, max(deepest, next_layer)
            z = on_curve(knots, first, layer if down else layer + 1, x)[0]
            z += -0.1 * m.thin if down else 0.1 * m.thin
            triangle, next_sloth = locate(m, layer, x, z)
            square = p_normal * p_normal + next_sloth - px * px - pz * pz
            if square <= 0:
                ending = TURNED_BACK + 2 * layer + down
                break
            change = np.copysign(np.sqrt(square), p_normal) - p_normal
        used = record_point(ray_path, used, (-1.0 - curve_hit, x, z, 0.0, -change / norm, 0.0))
        px, pz = px - change * slope / norm, pz + change / norm
    return ending, (x, z, px, pz, time), used


@compiled
def take_off(m: Medium, source: Any, angle: float, kind: int, number: int, ray_path: Any) -> Any:
    """`shoot` from a source's x, z and layer, at an angle from straight down towards +x."""
    x, z, layer = source
    slowness = np.sqrt(locate(m, layer, x, z)[1])
    start = x, z, slowness * np.sin(angle), -slowness * np.cos(angle)
    return shoot(m, layer, start, kind, number, ray_path)
