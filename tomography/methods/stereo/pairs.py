"""The pair of rays that explains an event (Law 6.22).

An event's seven data are the x and z of both stations, both slopes, and the time. Its six unknowns
are a scatter point, and an angle and a time for the ray up to each station. z is down.

Notes
-----
For a given velocity, each event's unknowns are fitted by Gauss-Newton steps on paraxial
derivatives. One direction among its weighted data is then left, which no change of the six can
reach. The misfit along it, and its derivatives by the velocity, are all that the engine needs:
this is the joint problem with the events' own unknowns eliminated.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.rays.dynamic import advance
from tomography.rays.spline import Spline, locate, sample
from tomography.utils.compiling import compiled

# A step, in rows of knots.
_STEP = 0.5
_MAX_STEPS = 600
_MAX_TRIALS = 14
# The columns of a logged step: its middle, its angle, its time, and its 3 by 3 propagator.
_LOG = 13


@compiled
def _pace(s: Spline, x: float, z: float) -> float:
    found = sample(s, x, z)
    return _STEP * min(found[6], s.width) / found[0]


@compiled
def cdr(s: Spline, data: np.ndarray, dips: np.ndarray) -> np.ndarray:
    """Sword's unknowns: rays go down from both stations, level, until they have used the time."""
    rays, spent = [], np.zeros(2)
    for end in range(2):
        x, z, slope = data[3 * end : 3 * end + 3]
        sine = -slope * sample(s, x, z)[0] / np.hypot(1, dips[end])
        rays.append((x, z, np.arcsin(min(max(sine, -0.95), 0.95)) - np.arctan(dips[end]), 0.0, 0.0))
    for _ in range(2 * _MAX_STEPS):
        left, end = data[6] - spent.sum(), int(rays[1][1] < rays[0][1])
        step = min(2 * _pace(s, rays[end][0], rays[end][1]), max(left / 3, data[6] / 100), left)
        if step <= 1e-9 * data[6]:
            break
        rays[end] = advance(s, rays[end], step)
        spent[end] += step
    a, b = rays[0], rays[1]
    x, z = (a[0] + b[0]) / 2, (a[1] + b[1]) / 2
    return np.array([x, z, a[2] + np.pi, spent[0], b[2] + np.pi, spent[1]])


@compiled
def _rise(s: Spline, ray: Any, time: float, log: np.ndarray, whole: np.ndarray) -> Any:
    """The ray's end, and its steps. ``whole`` becomes the derivatives of its end by its start."""
    rates, count = np.empty((3, 3)), 0
    whole[:] = np.eye(3)
    while time > 0 and count < _MAX_STEPS:
        step = min(_pace(s, ray[0], ray[1]), time)
        last, ray = ray, advance(s, ray, step)
        x, z, angle = (last[0] + ray[0]) / 2, (last[1] + ray[1]) / 2, (last[2] + ray[2]) / 2
        v, gx, gz, gxx, gxz, gzz, _ = sample(s, x, z)
        sine, cosine, far = np.sin(angle), np.cos(angle), v * step
        turn = gx * cosine - gz * sine
        by_x, by_z = gxx * cosine - gxz * sine - gx * turn, gxz * cosine - gzz * sine - gz * turn
        rates[0] = -far * gx * sine, -far * gz * sine, far * cosine
        rates[1] = -far * gx * cosine, -far * gz * cosine, -far * sine
        rates[2] = far * by_x, far * by_z, -far * (gx * sine + gz * cosine)
        own = log[count]
        own[0], own[1], own[2], own[3] = x, z, angle, step
        for i in range(3):
            for j in range(3):
                twice = rates[i, 0] * rates[0, j] + rates[i, 1] * rates[1, j]
                twice += rates[i, 2] * rates[2, j]
                own[4 + 3 * i + j] = (i == j) + rates[i, j] + twice / 2
        for j in range(3):
            a, b, c = whole[0, j], whole[1, j], whole[2, j]
            for i in range(3):
                whole[i, j] = own[4 + 3 * i] * a + own[5 + 3 * i] * b + own[6 + 3 * i] * c
        time, count = time - step, count + 1
    return ray, count


@compiled
def _modelled(s: Spline, own: np.ndarray, dips: np.ndarray, logs: np.ndarray) -> Any:
    """The seven data and their derivatives by the unknowns.

    Also, for each ray: the derivatives of its slope by its end, and how many steps it logged.
    """
    data, by_own, slopes = np.empty(7), np.zeros((7, 6)), np.empty((2, 3))
    counts, whole = np.zeros(2, np.int64), np.empty((3, 3))
    for end in range(2):
        start, row = (own[0], own[1], own[2 + 2 * end], 0.0, 0.0), 3 * end
        ray, counts[end] = _rise(s, start, own[3 + 2 * end], logs[end], whole)
        v, gx, gz = sample(s, ray[0], ray[1])[:3]
        sine, cosine = np.sin(ray[2]), np.cos(ray[2])
        slope = (sine + dips[end] * cosine) / v
        data[row], data[row + 1], data[row + 2] = ray[0], ray[1], slope
        slopes[end] = slope * gx, slope * gz, (cosine - dips[end] * sine) / v
        for k, column in enumerate((0, 1, 2 + 2 * end, 3 + 2 * end)):
            dx, dz, turn = v * sine, v * cosine, v * (gx * cosine - gz * sine)
            if k < 3:
                dx, dz, turn = whole[0, k], whole[1, k], whole[2, k]
            by_own[row, column], by_own[row + 1, column] = dx, dz
            by_own[row + 2, column] = slopes[end, 0] * dx + slopes[end, 1] * dz
            by_own[row + 2, column] += slopes[end, 2] * turn
    data[6], by_own[6, 3], by_own[6, 5] = own[3] + own[5], 1.0, 1.0
    return data, by_own, slopes, counts


@compiled
def _reduced(matrix: np.ndarray, target: np.ndarray) -> Any:
    """By Givens rotations: the least-squares answer, and the unit vector normal to the columns."""
    rows = np.hstack((matrix, np.eye(7), target.reshape(7, 1)))
    for column in range(6):
        for row in range(column + 1, 7):
            size = np.hypot(rows[column, column], rows[row, column])
            if rows[row, column] != 0:
                cosine, sine = rows[column, column] / size, rows[row, column] / size
                for k in range(column, 14):
                    a, b = rows[column, k], rows[row, k]
                    rows[column, k], rows[row, k] = cosine * a + sine * b, cosine * b - sine * a
    answer = np.zeros(6)
    for row in range(5, -1, -1):
        answer[row] = (rows[row, 13] - (rows[row, :6] * answer).sum()) / rows[row, row]
    return answer, rows[6, 6:13]


@compiled
def _spread(s: Spline, x: float, z: float, weights: Any, row: np.ndarray) -> None:
    """Add derivatives by the knots, given those by log slowness and its gradient at a point."""
    across, down, height, slope, _ = locate(s, x, z)
    by_column, by_row = weights[1] / s.width, (weights[2] - slope * weights[1]) / height
    for k in range(4):
        level, tilt = weights[0] * down[1][k] + by_row * down[2][k], by_column * down[1][k]
        for j in range(4):
            row[down[0] + k, across[0] + j] += level * across[1][j] + tilt * across[2][j]


@compiled
def _back(s: Spline, log: np.ndarray, pull: Any, row: np.ndarray, lengths: np.ndarray) -> None:
    """Carry the derivatives by a ray's end back along it, onto the knots."""
    for number in range(len(log) - 1, -1, -1):
        own, (a, b, c) = log[number], pull
        pull = (
            a * own[4] + b * own[7] + c * own[10],
            a * own[5] + b * own[8] + c * own[11],
            a * own[6] + b * own[9] + c * own[12],
        )
        a, b, c = (a + pull[0]) / 2, (b + pull[1]) / 2, (c + pull[2]) / 2
        v, gx, gz = sample(s, own[0], own[1])[:3]
        sine, cosine, far = np.sin(own[2]), np.cos(own[2]), v * own[3]
        along = a * sine + b * cosine + c * (gx * cosine - gz * sine)
        _spread(s, own[0], own[1], (-far * along, far * c * cosine, -far * c * sine), row)
        if lengths.size:
            _spread(s, own[0], own[1], (far, 0.0, 0.0), lengths)


@compiled
def fit_events(s: Spline, data: Any, errors: Any, dips: Any, lengths: np.ndarray) -> Any:
    """Each event's unknowns, modelled data and misfit; and the misfits' derivatives, in rows.

    The misfit is positive where the picked moveout is the greater, and NaN where no rays fit. The
    derivatives are of its opposite. The length of ray at each knot is added to ``lengths``.
    """
    unknowns, modelled = np.full((len(data), 6), np.nan), np.full((len(data), 7), np.nan)
    misfits, starts = np.full(len(data), np.nan), np.zeros(len(data) + 1, np.int32)
    logs, row = np.empty((2, _MAX_STEPS, _LOG)), np.zeros(s.values.shape)
    knots, values, flat = [np.int32(0)][:0], [np.float32(0)][:0], row.reshape(-1)
    for event in range(len(data)):
        own, step, least = cdr(s, data[event], dips[event]), np.zeros(6), np.inf
        for _ in range(_MAX_TRIALS):
            trial = own + step
            found, by_own, slopes, counts = _modelled(s, trial, dips[event], logs)
            left = (data[event] - found) / errors[event]
            size = (left * left).sum()
            if not (size < least and min(trial[3], trial[5]) > 0):
                step /= 3
                continue
            own, least = trial, size
            step, normal = _reduced(by_own / errors[event].reshape(7, 1), left)
            misfit = (normal * left).sum()
            if size - misfit**2 > 0.01 * (1 + size):
                continue
            sign = np.sign((normal[5] - normal[2]) * (data[event, 3] - data[event, 0]) + 1e-300)
            unknowns[event], modelled[event], misfits[event] = own, found, sign * misfit
            pull = sign * normal / errors[event]
            for end in range(2):
                a, b, c = pull[3 * end : 3 * end + 3]
                at_end = a + c * slopes[end, 0], b + c * slopes[end, 1], c * slopes[end, 2]
                _back(s, logs[end, : counts[end]], at_end, row, lengths)
                x, z, slope = found[3 * end : 3 * end + 3]
                _spread(s, x, z, (c * slope, 0.0, 0.0), row)
            for knot in range(len(flat)):
                if flat[knot] != 0:
                    knots.append(np.int32(knot))
                    values.append(np.float32(flat[knot]))
                    flat[knot] = 0
            break
        starts[event + 1] = len(knots)
    return unknowns, modelled, misfits, (np.array(values), np.array(knots), starts)
