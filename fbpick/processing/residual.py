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
        A row a station: ``x``, ``y``, ``z``, ``kind``, ``static_s`` and ``fold``.
    of_traces : numpy.ndarray
        The sum of each trace's two.
    """

    table: pd.DataFrame
    of_traces: np.ndarray
    power_before: float
    power_after: float


def residual_statics(
    midpoints: Midpoints,
    moveout: Moveout | None,
    max_shift: float,
    statics: np.ndarray | None = None,
    window: tuple[float, float] = (0.0, np.inf),
) -> ResidualStatics:
    """Find what is left after ``statics``. Corrected traces wait in a scratch file meanwhile."""
    inside = (midpoints.times >= window[0]) & (midpoints.times <= window[1])
    if not midpoints.dt <= max_shift < 0.5 * midpoints.dt * inside.sum():
        raise InputError(
            f"{midpoints.survey.path}: the largest shift, in seconds, must lie between one sample "
            "and half the time window"
        )
    groups = [unique_rows(points) for points in (midpoints.sources, midpoints.receivers)]
    shifts = [np.zeros(len(stations)) for stations, _ in groups]
    with tempfile.TemporaryFile() as scratch:
        flat = np.asarray(
            np.memmap(scratch, np.float32, "w+", shape=(len(midpoints.cmp), inside.sum()))
        )
        stack = np.zeros((len(midpoints.centres), inside.sum()), np.float32)
        for traces in midpoints.batches():
            samples = midpoints.read(traces, statics)
            samples = samples if moveout is None else moveout.apply(midpoints, traces, samples)
            flat[traces] = samples = agc(samples[:, inside])
            first = midpoints.gather_starts(traces)
            stack[midpoints.cmp[traces[first]]] = np.add.reduceat(samples, first)
        powers, total = [_power(stack)], np.zeros(len(flat))
        gathers = [group_indices(owner) for _, owner in groups]
        with progress("Residual statics", None) as step:
            while len(powers) <= _MAX_PASSES and (
                len(powers) < 3 or powers[-1] > 1.0003 * powers[-2]
            ):
                for own, of_stations in zip(shifts, gathers, strict=True):
                    for number, traces in enumerate(of_stations):
                        limits = np.array([-1, 1]) * max_shift / midpoints.dt - own[number]
                        own[number] += _align(flat, stack, midpoints.cmp, total, traces, *limits)
                powers.append(_power(stack))
                step(f"stack power times {powers[-1] / powers[0]:.3f}")

    tables = []
    for kind, (stations, owner), own in zip(("source", "receiver"), groups, shifts, strict=True):
        # A shift that every station shares moves the whole section, and the stack cannot see it.
        own[:] = midpoints.dt * (own - np.median(own))
        table = pd.DataFrame(stations, columns=["x", "y", "z"])
        tables.append(table.assign(kind=kind, static_s=own.round(9), fold=np.bincount(owner)))
    of_traces = shifts[0][groups[0][1]] + shifts[1][groups[1][1]]
    return ResidualStatics(pd.concat(tables, ignore_index=True), of_traces, powers[0], powers[-1])


def _power(stack: np.ndarray) -> float:
    return float(np.square(stack).sum(dtype=float)) + 1e-30


@numba.njit(cache=True, fastmath=True)
def _align(
    flat: np.ndarray,
    stack: np.ndarray,
    cmp: np.ndarray,
    total: np.ndarray,
    traces: np.ndarray,
    least: float,
    most: float,
) -> float:
    """Shift one station's traces within the limits, updating ``stack`` and ``total``."""
    lags, count = np.arange(int(np.ceil(least)), int(np.floor(most)) + 1), flat.shape[1]
    correlation = np.zeros(len(lags))
    for trace in traces:
        add_delayed(stack[cmp[trace]], flat[trace], total[trace], -1.0)
    for trace in traces:
        own, rest = np.zeros(count, np.float32), stack[cmp[trace]]
        add_delayed(own, flat[trace], total[trace], 1.0)
        for k, lag in enumerate(lags):
            first, second, product = own[max(-lag, 0) :], rest[max(lag, 0) :], np.float32(0)
            for sample in range(count - abs(lag)):
                product += first[sample] * second[sample]
            correlation[k] += product
    best, shift = correlation.argmax(), 0.0
    if correlation[best] > 1e-3 and 0 < best < len(lags) - 1:
        before, peak, after = correlation[best - 1 : best + 2]
        shift = lags[best] + 0.5 * (after - before) / (2 * peak - before - after + 1e-30)
    for trace in traces:
        total[trace] += shift
        add_delayed(stack[cmp[trace]], flat[trace], total[trace], 1.0)
    return shift
