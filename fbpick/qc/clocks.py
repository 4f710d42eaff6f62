"""Finding nodes whose clocks are wrong, from their picks."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.findings import Finding, distinct
from fbpick.core.messages import format_list
from fbpick.core.table import MATCHED, NEVER_PICKED, RECEIVER, offsets
from fbpick.qc.reasons import is_evidence
from tomography.utils.arrays import robust_std

_NEIGHBOURS = 4
_MIN_SHOTS = 3
# The ground under one node can delay it too, so only an error beyond both of these is reported.
_MIN_ERROR, _MIN_DEVIATIONS = 0.003, 6


def check_clocks(picks: pd.DataFrame, nodes: pd.Series, shot_times: pd.Series) -> list[Finding]:
    """Compare each node with its neighbours. The arguments share an index; times are in seconds."""
    picks = picks[~picks["reason"].isin(NEVER_PICKED)]
    seen = is_evidence(picks)
    if seen.mean() < 0.25:
        message = (
            f"Only {seen.mean():.0%} of the traces cut from the continuous records show a first "
            "break."
        )
        action = (
            "Check that the shot times are in UTC, and not in local time or GPS time, which is "
            "18 s ahead; and that --record-length reaches the farthest node."
        )
        return [Finding("timing", message, action, serious=True)]
    # The network follows a trace's neighbours, so its waveform's own time is the better witness.
    witness = picks[MATCHED].fillna(picks["time_s"]).where(seen)
    table = picks.assign(time=witness, offset=offsets(picks)).dropna(subset="offset")
    times = table.pivot(index="shot", columns="channel", values="time")
    distances = table.pivot(index="shot", columns="channel", values="offset")
    if len(times) < _MIN_SHOTS or times.shape[1] < 2 * _NEIGHBOURS:
        return []
    places = table.groupby("channel")[RECEIVER].first().to_numpy()
    beside = KDTree(places).query(places, _NEIGHBOURS + 1)[1][:, 1:]
    clock = shot_times[table.index].groupby(table["shot"]).first().to_numpy()
    names = nodes[table.index].groupby(table["channel"]).first()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Medians of nothing.
        delays = _delays(times.to_numpy(), distances.to_numpy(), beside)
        early, late = (np.nanmedian(delays[part], axis=0) for part in _thirds(clock))
        usual = np.nanmedian(delays, axis=0)
    heard, recorded = np.isfinite(times.to_numpy()), np.isfinite(distances.to_numpy())
    least = max(_MIN_ERROR, _MIN_DEVIATIONS * robust_std(usual))
    drift = np.nan_to_num(late - early)
    enough = np.isfinite(delays).sum(axis=0)
    least_drift = max(least, _MIN_DEVIATIONS * robust_std(drift))
    drifting = (np.abs(drift) > least_drift) & (enough >= 2 * _MIN_SHOTS)
    shifted = (np.abs(usual) > least) & (enough >= _MIN_SHOTS) & ~drifting
    expected = (recorded & (heard[:, beside].mean(axis=2) > 0.7)).sum(axis=0)
    deaf = (expected >= _MIN_SHOTS) & (heard.sum(axis=0) < 0.25 * expected) & ~shifted & ~drifting

    faults = [
        (drifting, drift, "drift from those of its neighbours in the course of the survey"),
        (shifted, usual, "differ from those of its neighbours by the same time in most shots"),
        (deaf, None, "are missing where its neighbours have them"),
    ]
    action = "Check the clock and the position, or leave the node out with --channels."
    findings = []
    for marked, errors, fault in faults:
        sizes = [""] * len(marked) if errors is None else [f" ({1e3 * e:+.1f} ms)" for e in errors]
        if listed := [f"{names.iloc[k]}{sizes[k]}" for k in np.flatnonzero(marked)]:
            message = f"The first breaks of node {format_list(listed)} {fault}."
            channels = distinct(times.columns[marked])
            findings.append(Finding("timing", message, action, channels=channels))
    return findings


def _delays(times: np.ndarray, distances: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """How late each time ``[shot, node]`` is on a robust line through its neighbours' by offset."""
    t, x = times[:, beside], distances[:, beside]
    first, second = np.array(list(combinations(range(_NEIGHBOURS), 2))).T
    run = x[..., second] - x[..., first]
    slopes = (t[..., second] - t[..., first]) / np.where(np.abs(run) > 1e-3, run, np.nan)
    slope = np.nanmedian(slopes, axis=2, keepdims=True)
    return times - np.nanmedian(t + slope * (distances[..., None] - x), axis=2)


def _thirds(clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The earliest and the latest third of the shots."""
    order, count = np.argsort(clock), max(len(clock) // 3, 1)
    return order[:count], order[-count:]
