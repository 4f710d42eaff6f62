"""Surface-consistent residual statics, by maximising the power of the stack (Ronen and Claerbout).

Station by station, its traces are correlated with the stacks of their midpoints, from which they
have been taken out. The lag of the summed correlation is the shift that adds the most power.
"""

from __future__ import annotations

import tempfile
from dataclasses import dataclass

import numba
import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import Moveout, agc
from fbpick.processing.shifting import add_delayed
from fbpick.runtime.progress import progress
from tomography.utils.arrays import group_indices, unique_rows

_MAX_PASSES = 30
# The largest residual static that is sought unless another is given, in seconds.
MAX_SHIFT = 0.02


@dataclass(frozen=True, eq=False)
class ResidualStatics:
    """Statics to add to the traces' times, and the stack's power before and after them.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each station: ``x``, ``y``, ``z``, ``kind``, ``static_s`` and ``fold``.
    of_traces : numpy.ndarray
        The sum of each trace's source and receiver statics.
    """

    table: pd.DataFrame
    trace_statics: np.ndarray
    power_before: float
    power_after: float


def residual_statics(
    midpoints: Midpoints,
    moveout: Moveout | None,
    max_shift: float,
    statics: np.ndarray | None = None,
    window: tuple[float, float] = (0.0, np.inf),
) -> ResidualStatics:
    """Find the statics that remain after ``statics``. Corrected traces go to a scratch file."""
    in_window = (midpoints.times >= window[0]) & (midpoints.times <= window[1])
    if not midpoints.dt <= max_shift < 0.5 * midpoints.dt * in_window.sum():
        raise InputError(
            f"{midpoints.survey.path}: the largest shift, in seconds, must lie between one sample "
            "and half the time window"
        )
    groups = [unique_rows(points) for points in (midpoints.sources, midpoints.receivers)]
    shifts = [np.zeros(len(stations)) for stations, _ in groups]
    with tempfile.TemporaryFile() as scratch:
        corrected = np.asarray(
            np.memmap(scratch, np.float32, "w+", shape=(len(midpoints.cmp), in_window.sum()))
        )
        stack = np.zeros((len(midpoints.centres), in_window.sum()), np.float32)
        for traces in midpoints.batches():
            samples = midpoints.read(traces, statics)
            samples = samples if moveout is None else moveout.apply(midpoints, traces, samples)
            corrected[traces] = samples = agc(samples[:, in_window])
            first = midpoints.gather_starts(traces)
            stack[midpoints.cmp[traces[first]]] = np.add.reduceat(samples, first)
        powers, applied = [_stack_power(stack)], np.zeros(len(corrected))
        gathers = [group_indices(station_index) for _, station_index in groups]
        with progress("Residual statics", None) as step:
            while len(powers) <= _MAX_PASSES and (
                len(powers) < 3 or powers[-1] > 1.0003 * powers[-2]
            ):
                for shift, station_gathers in zip(shifts, gathers, strict=True):
                    for number, traces in enumerate(station_gathers):
                        limits = np.array([-1, 1]) * max_shift / midpoints.dt - shift[number]
                        shift[number] += _align_station(
                            corrected, stack, midpoints.cmp, applied, traces, *limits
                        )
                powers.append(_stack_power(stack))
                step(f"stack power times {powers[-1] / powers[0]:.3f}")

    tables = []
    for kind, (stations, station_index), shift in zip(
        ("source", "receiver"), groups, shifts, strict=True
    ):
        # A shift that every station shares moves the whole section, and the stack cannot see it.
        shift[:] = midpoints.dt * (shift - np.median(shift))
        table = pd.DataFrame(stations, columns=["x", "y", "z"])
        tables.append(
            table.assign(kind=kind, static_s=shift.round(9), fold=np.bincount(station_index))
        )
    trace_statics = shifts[0][groups[0][1]] + shifts[1][groups[1][1]]
    return ResidualStatics(
        pd.concat(tables, ignore_index=True), trace_statics, powers[0], powers[-1]
    )


def _stack_power(stack: np.ndarray) -> float:
    return float(np.square(stack).sum(dtype=float)) + 1e-30


@numba.njit(cache=True, fastmath=True)
def _align_station(
    corrected: np.ndarray,
    stack: np.ndarray,
    cmp: np.ndarray,
    applied: np.ndarray,
    traces: np.ndarray,
    min_lag: float,
    max_lag: float,
) -> float:
    """Shift one station's traces within the limits, updating ``stack`` and ``applied``."""
    lags, count = np.arange(int(np.ceil(min_lag)), int(np.floor(max_lag)) + 1), corrected.shape[1]
    correlation = np.zeros(len(lags))
    for trace in traces:
        add_delayed(stack[cmp[trace]], corrected[trace], applied[trace], -1.0)
    for trace in traces:
        shifted, pilot = np.zeros(count, np.float32), stack[cmp[trace]]
        add_delayed(shifted, corrected[trace], applied[trace], 1.0)
        for k, lag in enumerate(lags):
            first, second, product = shifted[max(-lag, 0) :], pilot[max(lag, 0) :], np.float32(0)
            for sample in range(count - abs(lag)):
                product += first[sample] * second[sample]
            correlation[k] += product
    best, shift = correlation.argmax(), 0.0
    if correlation[best] > 1e-3 and 0 < best < len(lags) - 1:
        before, peak, after = correlation[best - 1 : best + 2]
        shift = lags[best] + 0.5 * (after - before) / (2 * peak - before - after + 1e-30)
    for trace in traces:
        applied[trace] += shift
        add_delayed(stack[cmp[trace]], corrected[trace], applied[trace], 1.0)
    return shift
