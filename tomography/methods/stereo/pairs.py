"""The pair of rays that explains an event (Law 6.22).

An event's seven data are the x and z of both stations, both slopes, and the time. Its six unknowns
are a scatter point, and an angle and a time for the ray up to each station. z is down.

Notes
-----
For a given velocity, each event's unknowns are fitted by Gauss-Newton steps on paraxial
derivatives. One direction among its weighted data is then left, which no change of the six can
reach. The misfit along it, and its derivatives by the velocity, are all that the engine needs:
this is the joint problem with the events' unknowns eliminated.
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
# The columns of a step's record: its middle, its angle, its time, and its 3 by 3 propagator.
_RECORD_SIZE = 13


@compiled
def _time_step(s: Spline, x: float, z: float) -> float:
    sampled = sample(s, x, z)
    return _STEP * min(sampled[6], s.width) / sampled[0]


@compiled
def cdr(s: Spline, data: np.ndarray, dips: np.ndarray) -> np.ndarray:
    """Initial unknowns by Sword's controlled directional reception (CDR).

    Rays go down from both stations, keeping to the same depth, until their times sum to the
    event's.
    """
    rays, elapsed = [], np.zeros(2)
    for end in range(2):
        x, z, slope = data[3 * end : 3 * end + 3]
        sine = -slope * sample(s, x, z)[0] / np.hypot(1, dips[end])
        rays.append((x, z, np.arcsin(min(max(sine, -0.95), 0.95)) - np.arctan(dips[end]), 0.0, 0.0))
    for _ in range(2 * _MAX_STEPS):
        remaining, end = data[6] - elapsed.sum(), int(rays[1][1] < rays[0][1])
        step = min(
            2 * _time_step(s, rays[end][0], rays[end][1]),
            max(remaining / 3, data[6] / 100),
            remaining,
        )
        if step <= 1e-9 * data[6]:
            break
        rays[end] = advance(s, rays[end], step)
        elapsed[end] += step
    a, b = rays[0], rays[1]
    x, z = (a[0] + b[0]) / 2, (a[1] + b[1]) / 2
    return np.array([x, z, a[2] + np.pi, elapsed[0], b[2] + np.pi, elapsed[1]])


@compiled
def _trace_upward(
    s: Spline, ray: Any, time: float, steps: np.ndarray, propagator: np.ndarray
) -> Any:
    """The ray's end and its step count. ``propagator`` is filled with ``∂ end / ∂ start``."""
    rates, count = np.empty((3, 3)), 0
    propagator[:] = np.eye(3)
    while time > 0 and count < _MAX_STEPS:
        step = min(_time_step(s, ray[0], ray[1]), time)
        last, ray = ray, advance(s, ray, step)
        x, z, angle = (last[0] + ray[0]) / 2, (last[1] + ray[1]) / 2, (last[2] + ray[2]) / 2
        v, gx, gz, gxx, gxz, gzz, _ = sample(s, x, z)
        sine, cosine, length = np.sin(angle), np.cos(angle), v * step
        turn = gx * cosine - gz * sine
        by_x, by_z = gxx * cosine - gxz * sine - gx * turn, gxz * cosine - gzz * sine - gz * turn
        rates[0] = -length * gx * sine, -length * gz * sine, length * cosine
        rates[1] = -length * gx * cosine, -length * gz * cosine, -length * sine
        rates[2] = length * by_x, length * by_z, -length * (gx * sine + gz * cosine)
        record = steps[count]
        record[0], record[1], record[2], record[3] = x, z, angle, step
        for i in range(3):
            for j in range(3):
                second_order = rates[i, 0] * rates[0, j] + rates[i, 1] * rates[1, j]
                second_order += rates[i, 2] * rates[2, j]
                record[4 + 3 * i + j] = (i == j) + rates[i, j] + second_order / 2
        for j in range(3):
            a, b, c = propagator[0, j], propagator[1, j], propagator[2, j]
            for i in range(3):
                propagator[i, j] = (
                    record[4 + 3 * i] * a + record[5 + 3 * i] * b + record[6 + 3 * i] * c
                )
        time, count = time - step, count + 1
    return ray, count


@compiled
def _model_event(s: Spline, unknowns: np.ndarray, dips: np.ndarray, steps: np.ndarray) -> Any:
    """The seven data and their derivatives by the unknowns.

    Also, for each ray: the derivatives of its slope by its end, and how many steps it recorded.
    """
    data, jacobian, slopes = np.empty(7), np.zeros((7, 6)), np.empty((2, 3))
    counts, propagator = np.zeros(2, np.int64), np.empty((3, 3))
    for end in range(2):
        start, row = (unknowns[0], unknowns[1], unknowns[2 + 2 * end], 0.0, 0.0), 3 * end
        ray, counts[end] = _trace_upward(s, start, unknowns[3 + 2 * end], steps[end], propagator)
        v, gx, gz = sample(s, ray[0], ray[1])[:3]
        sine, cosine = np.sin(ray[2]), np.cos(ray[2])
        slope = (sine + dips[end] * cosine) / v
        data[row], data[row + 1], data[row + 2] = ray[0], ray[1], slope
        slopes[end] = slope * gx, slope * gz, (cosine - dips[end] * sine) / v
        for k, column in enumerate((0, 1, 2 + 2 * end, 3 + 2 * end)):
            dx, dz, turn = v * sine, v * cosine, v * (gx * cosine - gz * sine)
            if k < 3:
                dx, dz, turn = propagator[0, k], propagator[1, k], propagator[2, k]
            jacobian[row, column], jacobian[row + 1, column] = dx, dz
            jacobian[row + 2, column] = slopes[end, 0] * dx + slopes[end, 1] * dz
            jacobian[row + 2, column] += slopes[end, 2] * turn
    data[6], jacobian[6, 3], jacobian[6, 5] = unknowns[3] + unknowns[5], 1.0, 1.0
    return data, jacobian, slopes, counts


@compiled
def _solve_least_squares(matrix: np.ndarray, target: np.ndarray) -> Any:
    """The least-squares solution by Givens rotations, and the unit normal to the columns."""
    rows = np.hstack((matrix, np.eye(7), target.reshape(7, 1)))
    for column in range(6):
        for row in range(column + 1, 7):
            norm = np.hypot(rows[column, column], rows[row, column])
            if rows[row, column] != 0:
                cosine, sine = rows[column, column] / norm, rows[row, column] / norm
                for k in range(column, 14):
                    a, b = rows[column, k], rows[row, k]
                    rows[column, k], rows[row, k] = cosine * a + sine * b, cosine * b - sine * a
    solution = np.zeros(6)
    for row in range(5, -1, -1):
        solution[row] = (rows[row, 13] - (rows[row, :6] * solution).sum()) / rows[row, row]
    return solution, rows[6, 6:13]


@compiled
def _add_to_knots(s: Spline, x: float, z: float, weights: Any, row: np.ndarray) -> None:
    """Add derivatives by the knots, given those by log slowness and its gradient at a point."""
    across, down, height, slope, _ = locate(s, x, z)
    by_column, by_row = weights[1] / s.width, (weights[2] - slope * weights[1]) / height
    for k in range(4):
        level, tilt = weights[0] * down[1][k] + by_row * down[2][k], by_column * down[1][k]
        for j in range(4):
            row[down[0] + k, across[0] + j] += level * across[1][j] + tilt * across[2][j]


@compiled
def _backpropagate(
    s: Spline, steps: np.ndarray, adjoint: Any, row: np.ndarray, lengths: np.ndarray
) -> None:
    """Carry the derivatives by a ray's end back along it, onto the knots."""
    for number in range(len(steps) - 1, -1, -1):
        record, (a, b, c) = steps[number], adjoint
        adjoint = (
            a * record[4] + b * record[7] + c * record[10],
            a * record[5] + b * record[8] + c * record[11],
            a * record[6] + b * record[9] + c * record[12],
        )
        a, b, c = (a + adjoint[0]) / 2, (b + adjoint[1]) / 2, (c + adjoint[2]) / 2
        v, gx, gz = sample(s, record[0], record[1])[:3]
        sine, cosine, length = np.sin(record[2]), np.cos(record[2]), v * record[3]
        along = a * sine + b * cosine + c * (gx * cosine - gz * sine)
        _add_to_knots(
            s, record[0], record[1], (-length * along, length * c * cosine, -length * c * sine), row
        )
        if lengths.size:
            _add_to_knots(s, record[0], record[1], (length, 0.0, 0.0), lengths)


@compiled
def fit_events(s: Spline, data: Any, errors: Any, dips: Any, lengths: np.ndarray) -> Any:
    """Each event's unknowns, modelled data and misfit; and the misfits' derivatives, in rows.

    The misfit is positive where the picked moveout is the greater, and NaN where no rays fit. The
    derivatives are of minus the misfit. The ray length at each knot is added to ``lengths``.
    """
    unknowns, modelled = np.full((len(data), 6), np.nan), np.full((len(data), 7), np.nan)
    misfits, starts = np.full(len(data), np.nan), np.zeros(len(data) + 1, np.int32)
    step_records, row = np.empty((2, _MAX_STEPS, _RECORD_SIZE)), np.zeros(s.values.shape)
    knots, values, flat = [np.int32(0)][:0], [np.float32(0)][:0], row.reshape(-1)
    for event in range(len(data)):
        current, step, best_cost = cdr(s, data[event], dips[event]), np.zeros(6), np.inf
        for _ in range(_MAX_TRIALS):
            trial = current + step
            predicted, jacobian, slopes, counts = _model_event(s, trial, dips[event], step_records)
            residuals = (data[event] - predicted) / errors[event]
            cost = (residuals * residuals).sum()
            if not (cost < best_cost and min(trial[3], trial[5]) > 0):
                step /= 3
                continue
            current, best_cost = trial, cost
            step, normal = _solve_least_squares(jacobian / errors[event].reshape(7, 1), residuals)
            misfit = (normal * residuals).sum()
            if cost - misfit**2 > 0.01 * (1 + cost):
                continue
            sign = np.sign((normal[5] - normal[2]) * (data[event, 3] - data[event, 0]) + 1e-300)
            unknowns[event], modelled[event], misfits[event] = current, predicted, sign * misfit
            adjoint = sign * normal / errors[event]
            for end in range(2):
                a, b, c = adjoint[3 * end : 3 * end + 3]
                at_end = a + c * slopes[end, 0], b + c * slopes[end, 1], c * slopes[end, 2]
                _backpropagate(s, step_records[end, : counts[end]], at_end, row, lengths)
                x, z, slope = predicted[3 * end : 3 * end + 3]
                _add_to_knots(s, x, z, (c * slope, 0.0, 0.0), row)
            for knot in range(len(flat)):
                if flat[knot] != 0:
                    knots.append(np.int32(knot))
                    values.append(np.float32(flat[knot]))
                    flat[knot] = 0
            break
        starts[event + 1] = len(knots)
    return unknowns, modelled, misfits, (np.array(values), np.array(knots), starts)
