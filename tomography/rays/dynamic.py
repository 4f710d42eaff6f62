"""Kinematic and dynamic ray tracing through a `Spline` (Law 3.5 and 3.7).

A ray is ``(x, z, angle, Q, P)``. The angle runs from straight down towards greater x. ``Q`` is the
distance to the ray that left one radian away, which is the geometrical spreading in the plane, and
``P / Q`` is the second derivative of time across the ray.

Notes
-----
With ``g`` the log slowness and ``n`` the ray's normal, the rates in time are
``angle' = v g_n``, ``Q' = v² P`` and ``P' = (g_nn - g_n²) Q``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.rays.spline import Spline, sample
from tomography.utils.compiling import compiled, inlined


@compiled
def _rates(s: Spline, ray: Any) -> Any:
    v, gx, gz, gxx, gxz, gzz, _ = sample(s, ray[0], ray[1])
    sine, cosine = np.sin(ray[2]), np.cos(ray[2])
    turn = gx * cosine - gz * sine
    focus = gxx * cosine * cosine - 2 * gxz * sine * cosine + gzz * sine * sine - turn * turn
    return v * sine, v * cosine, v * turn, v * v * ray[4], focus * ray[3]


@inlined
def _add_scaled(a: Any, b: Any, factor: float) -> Any:
    return (
        a[0] + factor * b[0],
        a[1] + factor * b[1],
        a[2] + factor * b[2],
        a[3] + factor * b[3],
        a[4] + factor * b[4],
    )


@compiled
def advance(s: Spline, ray: Any, time: float) -> Any:
    """The ray after one Runge-Kutta step of the fourth order."""
    first = _rates(s, ray)
    second = _rates(s, _add_scaled(ray, first, time / 2))
    third = _rates(s, _add_scaled(ray, second, time / 2))
    fourth = _rates(s, _add_scaled(ray, third, time))
    mean = _add_scaled(_add_scaled(_add_scaled(first, second, 2.0), third, 2.0), fourth, 1.0)
    return _add_scaled(ray, mean, time / 6)


@compiled
def launched(s: Spline, x: float, z: float, angle: float) -> Any:
    """A ray as it leaves a point source."""
    return x, z, angle, 0.0, 1 / sample(s, x, z)[0]
