"""Reciprocal times, and the trigger errors that they reveal.

A wave takes as long from A to B as from B to A. Where two shots each lie among the other's
receivers, the difference of their times is therefore the difference of their trigger errors.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.spatial import KDTree

from fbpick.core.table import endpoints, is_kept, offsets, traveltimes
from fbpick.qc.moveout import survey_moveout
from tomography.utils.arrays import median_spacing, robust_std, unique_rows

_MIN_PAIRS, _MIN_SHOTS = 2, 6


def reciprocal_differences(picks: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair of shots: ``first``, ``second``, and ``difference_s`` of their times."""
    good = is_kept(picks)
    sources, receivers = (points[good] for points in endpoints(picks))
    stations, station = unique_rows(receivers)
    if len(stations) < 3 or not np.isfinite([sources, receivers]).all():
        return pd.DataFrame({"first": [], "second": [], "difference_s": []})
    numbers, starts, shot = np.unique(picks["shot"][good], return_index=True, return_inverse=True)
    spacing = median_spacing(stations)
    distance, nearest = KDTree(stations).query(sources[starts], 2)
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
    usable = is_kept(picks) & np.isfinite(sources[:, 0])
    nearby = np.flatnonzero(usable & (to_source <= max_distance))
    if len(nearby):
        # The moveout corrects for the small distance between each shot and its nearest receiver.
        both = picks.iloc[np.append(rows, nearby)]
        moveout = survey_moveout(both)
        points = np.column_stack([sources[nearby], 0.1 * to_source[nearby]])
        distance, nearest = KDTree(points).query(np.pad(receivers[rows], [(0, 0), (0, 1)]))
        reduced = (traveltimes(both) - moveout)[len(rows) :]
        times = np.where(distance <= max_distance, moveout[: len(rows)] + reduced[nearest], np.nan)
    return times


def reciprocal_delays(picks: pd.DataFrame) -> tuple[pd.Series, np.ndarray]:
    """Return how late each clearly mistriggered shot is, and the shots that no one shift mends."""
    pairs = reciprocal_differences(picks)
    numbers, index = np.unique(pairs[["first", "second"]].to_numpy(), return_inverse=True)
    if len(numbers) < 3:
        return pd.Series(dtype=float), np.zeros(0, int)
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
    return pd.Series(delay, numbers)[mistriggered], numbers[inconsistent]


def neighbour_delays(picks: pd.DataFrame) -> pd.Series:
    """Return how late some shots are, beside the delays of the receivers round them.

    This is reciprocity on average, for shots that stand near receivers but have too few reciprocal
    pairs. Only a large delay counts, since the ground under a shot is not that under a receiver.
    """
    picks, none = picks[is_kept(picks) & np.isfinite(offsets(picks))], pd.Series(dtype=float)
    if picks["shot"].nunique() < _MIN_SHOTS:
        return none
    (sources, receivers), distance = endpoints(picks), offsets(picks)
    (stations, station), shot = unique_rows(receivers), picks["shot"].to_numpy()
    residuals = pd.Series(traveltimes(picks) - survey_moveout(picks))
    residuals, by_station = residuals.where(distance > np.quantile(distance, 0.25)), 0.0
    for _ in range(4):
        by_shot = (residuals - by_station).groupby(shot).transform("median")
        by_station = (residuals - by_shot).groupby(station).transform("median")
    first = np.unique(shot, return_index=True)[1]
    apart, nearest = KDTree(stations).query(sources[first], [1, 2, 3, 4])
    station_delays = np.append(pd.Series(by_station).groupby(station).first(), np.nan)
    excess = by_shot.to_numpy()[first] - pd.DataFrame(station_delays[nearest]).mean(axis=1)
    excess = excess.set_axis(shot[first])[apart[:, 0] < 0.25 * np.median(distance)].dropna()
    if len(excess) < _MIN_SHOTS:
        return none
    excess -= excess.median()
    scatter = (residuals - by_shot - by_station).abs().groupby(shot).quantile(0.75)[excess.index]
    limit = max(4 * robust_std(excess.to_numpy()), 0.1 * np.median(np.abs(traveltimes(picks))))
    pairs = reciprocal_differences(picks)[["first", "second"]].stack().value_counts()
    alone = pairs.reindex(excess.index, fill_value=0) < _MIN_PAIRS
    return excess[alone & (excess.abs() > limit) & (scatter < 0.4 * excess.abs())]
