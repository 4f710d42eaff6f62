"""Surface-consistent residual statics, by maximising the power of the stack (Ronen and Claerbout).

Station by station, its traces are correlated with the stacks of their midpoints, from which they
have been taken out. The lag of the summed correlation is the shift that adds the most power.
Where the fold is low, neighbouring bins join the pilot trace, which is macro-binning (Law 4.5).
"""

import tempfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from fbpick.config.reflections import Search
from fbpick.core.errors import InputError
from fbpick.io.statics import KINDS
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import Moveout, agc
from fbpick.processing.shifting import add_delayed
from fbpick.runtime.progress import progress
from tomography.utils.arrays import group_indices, unique_rows
from tomography.utils.compiling import compiled

_MAX_PASSES = 30
# How many bins away a pilot trace may reach. Further than this, dipping reflections would blur it.
_MAX_REACH = 6


@dataclass(frozen=True, eq=False)
class ResidualStatics:
    """Statics to add to the traces' times, and the stack's power before and after them.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each station: ``x``, ``y``, ``z``, ``kind``, ``static_s`` and ``fold``.
    """

    table: pd.DataFrame
    power_before: float
    power_after: float


def residual_statics(
    midpoints: Midpoints, moveout: Moveout | None, search: Search, statics: np.ndarray | None = None
) -> ResidualStatics:
    """Find the statics that remain after ``statics``. Corrected traces go to a scratch file."""
    max_shift, window = search.max_shift, search.window or (0.0, np.inf)
    in_window = (midpoints.times >= window[0]) & (midpoints.times <= window[1])
    if not midpoints.dt <= max_shift < 0.5 * midpoints.dt * in_window.sum():
        raise InputError(
            f"{midpoints.survey.path}: the largest shift (--max-shift) must lie between one "
            "sample and half the time window, and the window within the records. Both are in "
            "seconds"
        )
    groups = [unique_rows(points) for points in (midpoints.sources, midpoints.receivers)]
    shifts = [np.zeros(len(stations)) for stations, _ in groups]
    with tempfile.TemporaryFile() as scratch:
        count = in_window.sum()
        corrected = np.asarray(np.memmap(scratch, "f4", "w+", shape=(len(midpoints.cmp), count)))
        stack = np.zeros((len(midpoints.centres), count), np.float32)
        for traces in midpoints.batches():
            samples = midpoints.read(traces, statics)
            samples = samples if moveout is None else moveout.apply(midpoints, traces, samples)
            corrected[traces] = samples = agc(samples[:, in_window])
            first = midpoints.gather_starts(traces)
            stack[midpoints.cmp[traces[first]]] = np.add.reduceat(samples, first)
        macro_bins, power_before = _macro_bins(midpoints, search.pilot_fold), _stack_power(stack)
        powers, applied = [_stack_power(stack, macro_bins)], np.zeros(len(corrected))
        bins = midpoints.cmp, macro_bins.indptr, macro_bins.indices
        gathers = [group_indices(station_index) for _, station_index in groups]
        with progress("Residual statics", None) as step:
            while len(powers) <= _MAX_PASSES and (
                len(powers) < 3 or powers[-1] > 1.0003 * powers[-2]
            ):
                for shift, station_gathers in zip(shifts, gathers, strict=True):
                    for number, traces in enumerate(station_gathers):
                        limits = np.array([-1, 1]) * max_shift / midpoints.dt - shift[number]
                        shift[number] += _align_station(
                            corrected, stack, bins, applied, traces, *limits
                        )
                powers.append(_stack_power(stack, macro_bins))
                step(f"stack power times {powers[-1] / powers[0]:.3f}")

    tables = []
    for kind, (stations, station_index), shift in zip(KINDS, groups, shifts, strict=True):
        # A shift that every station shares moves the whole section, and the stack cannot see it.
        seconds = (midpoints.dt * (shift - np.median(shift))).round(9)
        table = pd.DataFrame(stations, columns=["x", "y", "z"])
        tables.append(table.assign(kind=kind, static_s=seconds, fold=np.bincount(station_index)))
    return ResidualStatics(pd.concat(tables, ignore_index=True), power_before, _stack_power(stack))


def _macro_bins(midpoints: Midpoints, pilot_fold: int) -> sparse.csr_array:
    """Ones ``[bin, bin]`` where one joins the other's pilot trace. The relation is mutual."""
    fold, tree = np.bincount(midpoints.cmp), KDTree(midpoints.bins)
    joined = sparse.eye_array(len(fold), format="csr")
    for reach in range(1, _MAX_REACH + 1):
        low = np.flatnonzero(joined @ fold < pilot_fold)
        if not len(low):
            break
        near = tree.query_ball_point(midpoints.bins[low], reach + 0.01)
        pairs = np.repeat(low, [len(bins) for bins in near]), np.concatenate(near)
        joined += sparse.csr_array((np.ones(len(pairs[0])), pairs), joined.shape)
        joined = (joined > 0).astype(float)
    return sparse.csr_array((joined + joined.T) > 0, dtype=np.float32)


def _stack_power(stack: np.ndarray, macro_bins: sparse.csr_array | None = None) -> float:
    pilots = stack if macro_bins is None else macro_bins @ stack
    return float((stack * pilots).sum(dtype=float)) + 1e-30


@compiled(fastmath=True)
def _align_station(
    corrected: np.ndarray,
    stack: np.ndarray,
    bins: tuple[np.ndarray, np.ndarray, np.ndarray],
    applied: np.ndarray,
    traces: np.ndarray,
    min_lag: float,
    max_lag: float,
) -> float:
    """Shift one station's traces within the limits, updating ``stack`` and ``applied``."""
    lags, count = np.arange(int(np.ceil(min_lag)), int(np.floor(max_lag)) + 1), corrected.shape[1]
    correlation, (cmp, starts, members) = np.zeros(len(lags)), bins
    for trace in traces:
        add_delayed(stack[cmp[trace]], corrected[trace], applied[trace], -1.0)
    for trace in traces:
        shifted, pilot = np.zeros(count, np.float32), np.zeros(count, np.float32)
        for member in members[starts[cmp[trace]] : starts[cmp[trace] + 1]]:
            pilot += stack[member]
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
