"""Reciprocal times, and the trigger errors that they reveal.

A wave takes as long from A to B as from B to A. Where two shots each lie among the other's
receivers, the difference of their times is therefore the difference of their trigger errors.
"""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.spatial import KDTree

from fbpick.core.messages import format_list
from fbpick.core.table import TRIGGER, endpoints, is_kept, reject, traveltimes
from fbpick.qc.moveout import survey_moveout
from tomography.utils.arrays import median_spacing, robust_std, unique_rows

log = logging.getLogger(__name__)

MISTRIGGERED = "the shot disagrees with its reciprocal times"
_MIN_PAIRS = 3


def reciprocal_differences(picks: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair of shots: ``first``, ``second``, and ``difference_s`` of their times."""
    good = is_kept(picks)
    sources, receivers = (points[good] for points in endpoints(picks))
    stations, station = unique_rows(receivers)
    if len(stations) < 3 or not np.isfinite([sources, receivers]).all():
        return pd.DataFrame({"first": [], "second": [], "difference_s": []})
    numbers, first_row, shot = np.unique(
        picks["shot"][good], return_index=True, return_inverse=True
    )
    spacing = median_spacing(stations)
    distance, nearest = KDTree(stations).query(sources[first_row], 2)
    closeness = np.maximum(1 - distance / (0.95 * spacing), 0)
    shot_index = np.repeat(np.arange(len(numbers)), 2)
    proximity = sparse.csr_array(
        (closeness.ravel(), (nearest.ravel(), shot_index)), (len(stations), len(numbers))
    )

    # Removing the moveout corrects for the small distance from the receiver to the other shot.
    reduced = (traveltimes(picks) - survey_moveout(picks))[good]
    far = np.linalg.norm(receivers - sources, axis=1) > 3 * spacing
    indices, shape = (shot[far], station[far]), (len(numbers), len(stations))
    total, weight = (
        sparse.csr_array((v[far], indices), shape) @ proximity for v in (reduced, 0 * reduced + 1)
    )
    first, second = sparse.triu(weight * weight.T, 1).nonzero()
    forward, reverse = (
        total[pair] / weight[pair] if len(first) else np.zeros(0)
        for pair in ((first, second), (second, first))
    )
    return pd.DataFrame(
        {"first": numbers[first], "second": numbers[second], "difference_s": forward - reverse}
    )


def reciprocal_times(picks: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """For one shot's rows: the pick with source and receiver the other way round, or NaN."""
    (sources, receivers), times = endpoints(picks), np.full(len(rows), np.nan)
    stations = unique_rows(receivers[rows])[0]
    if len(stations) < 3 or not np.isfinite([sources[rows], receivers[rows]]).all():
        return times
    max_distance = 0.75 * median_spacing(stations)
    to_source = np.linalg.norm(receivers - sources[rows[0]], axis=1)
    nearby = np.flatnonzero(
        (to_source <= max_distance) & is_kept(picks) & np.isfinite(sources[:, 0])
    )
    if len(nearby):
        # The moveout corrects for the small distance between each shot and its nearest receiver.
        both = picks.iloc[np.append(rows, nearby)]
        moveout = survey_moveout(both)
        points = np.column_stack([sources[nearby], 0.1 * to_source[nearby]])
        distance, nearest = KDTree(points).query(np.pad(receivers[rows], [(0, 0), (0, 1)]))
        reduced = (traveltimes(both) - moveout)[len(rows) :]
        times = np.where(distance <= max_distance, moveout[: len(rows)] + reduced[nearest], np.nan)
    return times


def correct_by_model(picks: pd.DataFrame, modelled: np.ndarray) -> pd.DataFrame:
    """A copy with ``trigger_s`` also for shots that a model finds early or late throughout.

    That catches shots off the ends of a spread, which have no reciprocal times.
    """
    good = is_kept(picks)
    residuals = pd.Series(np.where(good, traveltimes(picks) - modelled, np.nan), picks.index)
    by_shot = residuals.groupby(picks["shot"])
    low, median, high = (by_shot.quantile(share) for share in (0.2, 0.5, 0.8))
    limit = max(2.5 * robust_std(residuals.to_numpy()), 0.05 * np.median(np.abs(modelled[good])))
    mistriggered = ((low > limit) | (high < -limit)) & (by_shot.count() >= 6)
    if not 0 < mistriggered.sum() <= 0.25 * len(mistriggered):
        return picks
    shifts = [f"{shot} ({1e3 * delay:+.1f} ms)" for shot, delay in median[mistriggered].items()]
    log.warning("The model shows trigger errors, now corrected, at shot %s", format_list(shifts))
    delays = picks["shot"].map(median[mistriggered]).fillna(0.0).round(9)
    return picks.assign(**{TRIGGER: picks.get(TRIGGER, 0.0) + delays})


def correct_triggers(picks: pd.DataFrame) -> pd.DataFrame:
    """A copy with ``trigger_s``: how late each clearly mistriggered shot's times are.

    A shot that no single shift reconciles with the others is rejected.
    """
    picks = picks.assign(**{TRIGGER: 0.0})
    pairs = reciprocal_differences(picks)
    numbers, index = np.unique(pairs[["first", "second"]].to_numpy(), return_inverse=True)
    if len(numbers) < 4:
        return picks
    index, difference = index.reshape(-1, 2), pairs["difference_s"].to_numpy()
    rows = np.repeat(np.arange(len(pairs)), 2)
    signs = sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (rows, index.ravel())))
    median_time = np.median(np.abs(picks["time_s"][is_kept(picks)]))
    weight = np.ones(len(pairs))
    for _ in range(12):
        delay = lsqr(signs * weight[:, None], weight * difference, damp=0.02)[0]
        residuals = difference - signs @ delay
        dof_fraction = max(1 - (len(numbers) - 1) / len(pairs), 0.1)
        noise = max(robust_std(residuals) / np.sqrt(dof_fraction), 0.025 * median_time)
        weight = 1 / np.sqrt(np.maximum(np.abs(residuals) / noise, 1))
    delay -= np.median(delay)

    by_shot = pd.Series(np.abs(residuals)[rows]).groupby(index.ravel())
    count, shot_misfit = by_shot.size().to_numpy(), by_shot.median().to_numpy()
    # The ground under a shot differs a little from that under the receivers beside it, so even
    # many pairs cannot prove a small delay.
    uncertainty = np.maximum(noise, 1.5 * shot_misfit) * (1.5 + 3 / np.sqrt(count))
    inconsistent = (count >= 4) & (shot_misfit > max(5 * noise, 0.1 * median_time))
    mistriggered = (count >= _MIN_PAIRS) & (np.abs(delay) > uncertainty) & ~inconsistent
    picks[TRIGGER] = (
        picks["shot"]
        .map(dict(zip(numbers[mistriggered], delay[mistriggered], strict=True)))
        .fillna(0.0)
    )
    reject(picks, picks["shot"].isin(numbers[inconsistent]).to_numpy(), MISTRIGGERED)
    if mistriggered.any():
        shifts = [
            f"{n} ({1e3 * d:+.1f} ms)"
            for n, d in zip(numbers[mistriggered], delay[mistriggered], strict=True)
        ]
        log.warning(
            "Reciprocal times show trigger errors, now corrected, at shot %s", format_list(shifts)
        )
    if inconsistent.any():
        log.warning(
            "Set aside for disagreeing with reciprocal times (are the positions right?): shot %s",
            format_list([str(number) for number in numbers[inconsistent]]),
        )
    return picks
