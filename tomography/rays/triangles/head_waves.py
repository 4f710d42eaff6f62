"""Waves that run along the underside of an interface, and the critical rays that leave them.

The direct wave along the ground is the one on interface 0. On the model's base it stands for the
first arrivals that would dive deeper if they could.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.rays.triangles.medium import Medium, layer_beside, locate, on_curve
from tomography.rays.triangles.shooting import ARRIVED, LOST, RISING, record_point, shoot
from tomography.utils.compiling import compiled

# Just enough of a contrast for there to be a critical angle.
_BASE_SLOWNESS_RATIO = 0.9995


@compiled
def slowness_under(m: Medium, curve: int, x: float) -> Any:
    """The triangle just under an interface, and the slowness there."""
    layer, last = layer_beside(m, curve, x, 1), len(m.seeds) - 1
    triangle, squared = locate(m, min(layer, last), x, on_curve(m.knots, m.first, curve, x)[0])
    return triangle, np.sqrt(squared) * (_BASE_SLOWNESS_RATIO if layer > last else 1.0)


@compiled
def head_wave_time(
    m: Medium, curve: int, track: Any, start: float, stop: float, ray_path: Any
) -> Any:
    """The time along an interface between two x, via those of ``track``, and the rows recorded."""
    low, high = np.searchsorted(track, min(start, stop)), np.searchsorted(track, max(start, stop))
    x, z = start, on_curve(m.knots, m.first, curve, start)[0]
    time, used = 0.0, 0
    for step in range(high - low + 1):
        to_x = (
            stop if step == high - low else track[low + step if stop > start else high - 1 - step]
        )
        to_z = on_curve(m.knots, m.first, curve, to_x)[0]
        length = np.hypot(to_x - x, to_z - z)
        if length > 0:
            triangle, u = slowness_under(m, curve, 0.5 * (x + to_x))
            px, pz = u * (to_x - x) / length, u * (to_z - z) / length
            gradient_term = 0.25 * m.sloth[triangle, 1] * length / u
            used = record_point(ray_path, used, (float(triangle), x, z, px, pz, length / u))
            used = record_point(ray_path, used, (-1.0 - curve, x, z, 0.0, gradient_term - pz, 0.0))
            used = record_point(
                ray_path, used, (-1.0 - curve, to_x, to_z, 0.0, gradient_term + pz, 0.0)
            )
            time += u * length
        x, z = to_x, to_z
    return time, used


@compiled
def cumulative_time(m: Medium, curve: int, track: np.ndarray) -> np.ndarray:
    """The time along an interface from the start of ``track`` to each x of it."""
    times, no_path = np.zeros(len(track)), np.empty((0, 6))
    for at in range(1, len(track)):
        times[at] = (
            times[at - 1] + head_wave_time(m, curve, track, track[at - 1], track[at], no_path)[0]
        )
    return times


@compiled
def critical_ray(m: Medium, curve: int, x: float, direction: int, ray_path: Any) -> Any:
    """`shoot` the critical ray that leaves a head wave at ``x``, if there is one."""
    z, slope = on_curve(m.knots, m.first, curve, x)
    norm = np.sqrt(1 + slope * slope)
    along, layer = direction * slowness_under(m, curve, x)[1], layer_beside(m, curve, x, -1)
    if layer < 0:
        return ARRIVED, (x, z, along / norm, along * slope / norm, 0.0), 0
    square = locate(m, layer, x, z)[1] - along * along
    if square <= 0:
        return LOST, (x, z, 0.0, 0.0, 0.0), 0
    px, pz = (along - np.sqrt(square) * slope) / norm, (along * slope + np.sqrt(square)) / norm
    used = record_point(ray_path, 0, (-1.0 - curve, x, z, 0.0, -pz, 0.0))
    ending, end, n_rows = shoot(m, layer, (x, z + m.thin, px, pz), RISING, curve, ray_path[used:])
    return ending, end, used + n_rows


@compiled
def critical_rays(m: Medium, curve: int, track: np.ndarray, direction: int) -> np.ndarray:
    """A row ``(x, z, px, pz, time)`` for the end of the ray leaving each x; NaN if it fails."""
    ends, no_path = np.full((len(track), 5), np.nan), np.empty((0, 6))
    for at, x in enumerate(track):
        ending, end, _ = critical_ray(m, curve, x, direction, no_path)
        if ending == ARRIVED:
            ends[at] = end
    return ends


@compiled
def beyond_critical(m: Medium, curve: int, end: Any) -> int:
    """The direction in which an incident ray outruns the head wave's slowness, or else 0."""
    slope = on_curve(m.knots, m.first, curve, end[0])[1]
    along = (end[2] + slope * end[3]) / np.sqrt(1 + slope * slope)
    return int(np.sign(along)) if abs(along) >= slowness_under(m, curve, end[0])[1] else 0
