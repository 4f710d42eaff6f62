"""Local slant stacks: the time and the two slopes of events on one trace (Law 6.3).

Traces are analytic, so semblance and time do not depend on the wavelet's phase. Times are in
samples, and slopes in samples per metre.
"""

from typing import Any

import numpy as np

from tomography.utils.compiling import compiled, inlined

# Semblance is summed at this many times across a period.
_POINTS_PER_PERIOD = 5
_MIN_TRACES = 3


@inlined
def _interpolate(trace: np.ndarray, position: float) -> Any:
    if not 0 <= position < len(trace) - 1:
        return np.complex64(0)
    index = int(position)
    return trace[index] + np.float32(position - index) * (trace[index + 1] - trace[index])


@compiled
def _semblance(traces: Any, x: Any, lags: Any, time: float, slope: float, period: float) -> float:
    stack_power = total_power = 0.0
    for point in range(_POINTS_PER_PERIOD):
        centre, stack = time + period * (point / (_POINTS_PER_PERIOD - 1) - 0.5), 0j
        for k in range(len(x)):
            value = _interpolate(traces[k], centre + lags[k] + slope * x[k])
            stack += value
            total_power += value.real**2 + value.imag**2
        stack_power += stack.real**2 + stack.imag**2
    return stack_power / (len(x) * total_power + 1e-30)


@compiled
def best_slope(gather: Any, lags: Any, time: float, period: float, steepest: float) -> Any:
    """The slope, its error, its semblance, and the semblance of the next best slope.

    The scan's peak is refined by a line through each trace's lag behind the stack.
    """
    traces, x = gather
    if len(x) < _MIN_TRACES:
        return 0.0, 0.0, 0.0, 0.0
    step = period / (8 * np.abs(x).max())
    slopes = step * np.arange(-np.ceil(steepest / step), np.ceil(steepest / step) + 1)
    scan = np.array([_semblance(traces, x, lags, time, slope, period) for slope in slopes])
    best, second_best = scan.argmax(), 0.0
    if best == 0 or best == len(scan) - 1:
        return 0.0, 0.0, 0.0, 0.0
    for k in range(1, len(scan) - 1):
        if k != best and scan[k - 1] < scan[k] >= scan[k + 1]:
            second_best = max(second_best, scan[k])
    slope, error, centred = slopes[best], 0.0, x - x.mean()
    values = np.empty((len(x), _POINTS_PER_PERIOD), np.complex128)
    for _ in range(3):
        for k in range(len(x)):
            for point in range(_POINTS_PER_PERIOD):
                centre = time + period * (point / (_POINTS_PER_PERIOD - 1) - 0.5)
                values[k, point] = _interpolate(traces[k], centre + lags[k] + slope * x[k])
        delays = -np.angle((values * values.sum(axis=0).conj()).sum(axis=1)) * period / (2 * np.pi)
        correction = (delays * centred).sum() / (centred * centred).sum()
        slope += correction
        variance = ((delays - correction * centred) ** 2).sum() / (len(x) - 2)
        error = np.sqrt(variance / (centred * centred).sum())
    return slope, error, _semblance(traces, x, lags, time, slope, period), second_best


@compiled
def _envelope(gather: Any, lags: Any, time: float, slope: float) -> float:
    traces, x = gather
    stack = 0j
    for k in range(len(x)):
        stack += _interpolate(traces[k], time + lags[k] + slope * x[k])
    return abs(stack) / len(x)


@compiled
def events(
    shot: Any, station: Any, astray: Any, guide: Any, period: float, steepest: float, least: float
) -> Any:
    """Rows of time, Ps, Pg, their errors, the lesser semblance, and the greater ambiguity.

    ``shot`` and ``station`` hold the traces around this one in its shot and its receiver gather,
    and their distances from it. ``astray`` is the distance, up to a few metres, of each receiver
    of the second from this trace's receiver. Events are sought at the peaks of the envelope
    ``guide``. A gather's ambiguity is the semblance of its next best slope over that of its best.
    """
    rows, no_lags, half_window = [], np.zeros(len(shot[1])), int(0.7 * period)
    for peak in range(half_window, len(guide) - half_window):
        around = guide[peak - half_window : peak + half_window]
        if guide[peak] <= guide[peak - 1] or guide[peak] < around.max():
            continue
        pg, pg_error, pg_semblance, pg_second = best_slope(shot, no_lags, peak, period, steepest)
        if pg_semblance < least:
            continue
        lags = pg * astray
        ps, ps_error, ps_semblance, ps_second = best_slope(station, lags, peak, period, steepest)
        if ps_semblance < least:
            continue
        trials = peak + period * np.linspace(-0.25, 0.25, 17)
        envelopes = [
            _envelope(shot, no_lags, t, pg) + _envelope(station, lags, t, ps) for t in trials
        ]
        time = trials[np.array(envelopes).argmax()]
        ambiguity = max(pg_second / pg_semblance, ps_second / ps_semblance)
        rows.append((time, ps, pg, ps_error, pg_error, min(pg_semblance, ps_semblance), ambiguity))
    return rows
