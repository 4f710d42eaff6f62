"""Local slant stacks: the time and the two slopes of events on one trace (Law 6.3).

Traces are analytic, so semblance and time do not depend on the wavelet's phase. Times are in
samples, and slopes in samples a metre.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.utils.compiling import compiled, inlined

# Semblance is summed at this many times across a period.
_POINTS = 5
_MIN_TRACES = 3


@inlined
def _at(trace: np.ndarray, place: float) -> Any:
    if not 0 <= place < len(trace) - 1:
        return np.complex64(0)
    whole = int(place)
    return trace[whole] + np.float32(place - whole) * (trace[whole + 1] - trace[whole])


@compiled
def _semblance(traces: Any, x: Any, lags: Any, time: float, slope: float, period: float) -> float:
    stacked = total = 0.0
    for point in range(_POINTS):
        at, stack = time + period * (point / (_POINTS - 1) - 0.5), 0j
        for k in range(len(x)):
            value = _at(traces[k], at + lags[k] + slope * x[k])
            stack += value
            total += value.real**2 + value.imag**2
        stacked += stack.real**2 + stack.imag**2
    return stacked / (len(x) * total + 1e-30)


@compiled
def best_slope(traces: Any, x: Any, lags: Any, time: float, period: float, steepest: float) -> Any:
    """The slope, its error, its semblance, and the semblance of the next best slope.

    The scan's peak is refined by a line through each trace's lag behind the stack.
    """
    if len(x) < _MIN_TRACES:
        return 0.0, 0.0, 0.0, 0.0
    step = period / (8 * np.abs(x).max())
    slopes = step * np.arange(-np.ceil(steepest / step), np.ceil(steepest / step) + 1)
    scan = np.array([_semblance(traces, x, lags, time, slope, period) for slope in slopes])
    best, rival = scan.argmax(), 0.0
    if best == 0 or best == len(scan) - 1:
        return 0.0, 0.0, 0.0, 0.0
    for k in range(1, len(scan) - 1):
        if k != best and scan[k - 1] < scan[k] >= scan[k + 1]:
            rival = max(rival, scan[k])
    slope, error, centred = slopes[best], 0.0, x - x.mean()
    values = np.empty((len(x), _POINTS), np.complex128)
    for _ in range(3):
        for k in range(len(x)):
            for point in range(_POINTS):
                at = time + period * (point / (_POINTS - 1) - 0.5)
                values[k, point] = _at(traces[k], at + lags[k] + slope * x[k])
        late = -np.angle((values * values.sum(axis=0).conj()).sum(axis=1)) * period / (2 * np.pi)
        tilt = (late * centred).sum() / (centred * centred).sum()
        slope += tilt
        scatter = ((late - tilt * centred) ** 2).sum() / (len(x) - 2)
        error = np.sqrt(scatter / (centred * centred).sum())
    return slope, error, _semblance(traces, x, lags, time, slope, period), rival


@compiled
def _envelope(side: Any, lags: Any, time: float, slope: float) -> float:
    traces, x = side
    stack = 0j
    for k in range(len(x)):
        stack += _at(traces[k], time + lags[k] + slope * x[k])
    return abs(stack) / len(x)


@compiled
def events(
    shot: Any, station: Any, astray: Any, guide: Any, period: float, steepest: float, least: float
) -> Any:
    """Rows of time, Ps, Pg, their errors, the lesser semblance, and the greater rival's share.

    ``shot`` and ``station`` hold the traces round this one in its shot and its receiver gather,
    and their distances from it. The receivers of the second may be ``astray`` by a few metres.
    Events are sought at the peaks of the envelope ``guide``.
    """
    found, still, half = [], np.zeros(len(shot[1])), int(0.7 * period)
    for peak in range(half, len(guide) - half):
        if guide[peak] <= guide[peak - 1] or guide[peak] < guide[peak - half : peak + half].max():
            continue
        pg, pg_error, coherence, rival = best_slope(shot[0], shot[1], still, peak, period, steepest)
        if coherence < least:
            continue
        lags = pg * astray
        ps, ps_error, other, second = best_slope(
            station[0], station[1], lags, peak, period, steepest
        )
        if other < least:
            continue
        trials = peak + period * np.linspace(-0.25, 0.25, 17)
        sizes = [_envelope(shot, still, t, pg) + _envelope(station, lags, t, ps) for t in trials]
        time, rival = trials[np.array(sizes).argmax()], max(rival / coherence, second / other)
        found.append((time, ps, pg, ps_error, pg_error, min(coherence, other), rival))
    return found
