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
    step = median_spacing(stations)
    apart, nearest = KDTree(stations).query(sources[first_row], 2)
    closeness = np.maximum(1 - apart / (0.95 * step), 0)
    owners = np.repeat(np.arange(len(numbers)), 2)
    near = sparse.csr_array(
        (closeness.ravel(), (nearest.ravel(), owners)), (len(stations), len(numbers))
    )

    # The moveout makes up for the short way from the receiver to the other shot.
    late = (traveltimes(picks) - survey_moveout(picks))[good]
    clear = np.linalg.norm(receivers - sources, axis=1) > 3 * step
    at, shape = (shot[clear], station[clear]), (len(numbers), len(stations))
    total, weight = (sparse.csr_array((v[clear], at), shape) @ near for v in (late, 0 * late + 1))
    first, second = sparse.triu(weight * weight.T, 1).nonzero()
    there, back = (
        total[pair] / weight[pair] if len(first) else np.zeros(0)
        for pair in ((first, second), (second, first))
    )
    return pd.DataFrame(
        {"first": numbers[first], "second": numbers[second], "difference_s": there - back}
    )


def reciprocal_times(picks: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """For one shot's rows: the pick with source and receiver the other way round, or NaN."""
    (sources, receivers), found = endpoints(picks), np.full(len(rows), np.nan)
    stations = unique_rows(receivers[rows])[0]
    if len(stations) < 3 or not np.isfinite([sources[rows], receivers[rows]]).all():
        return found
    reach = 0.75 * median_spacing(stations)
    astray = np.linalg.norm(receivers - sources[rows[0]], axis=1)
    heard = np.flatnonzero((astray <= reach) & is_kept(picks) & np.isfinite(sources[:, 0]))
    if len(heard):
        # The moveout makes up for the short way between each shot and the receiver beside it.
        both = picks.iloc[np.append(rows, heard)]
        usual = survey_moveout(both)
        points = np.column_stack([sources[heard], 0.1 * astray[heard]])
        apart, nearest = KDTree(points).query(np.pad(receivers[rows], [(0, 0), (0, 1)]))
        late = (traveltimes(both) - usual)[len(rows) :]
        found = np.where(apart <= reach, usual[: len(rows)] + late[nearest], np.nan)
    return found


def correct_by_model(picks: pd.DataFrame, modelled: np.ndarray) -> pd.DataFrame:
    """A copy with ``trigger_s`` also for shots that a model finds early or late throughout.

    That catches shots off the ends of a spread, which have no reciprocal times.
    """
    good = is_kept(picks)
    late = pd.Series(np.where(good, traveltimes(picks) - modelled, np.nan), picks.index)
    by_shot = late.groupby(picks["shot"])
    low, middle, high = (by_shot.quantile(share) for share in (0.2, 0.5, 0.8))
    limit = max(2.5 * robust_std(late.to_numpy()), 0.05 * np.median(np.abs(modelled[good])))
    clear = ((low > limit) | (high < -limit)) & (by_shot.count() >= 6)
    if not 0 < clear.sum() <= 0.25 * len(clear):
        return picks
    shifts = [f"{shot} ({1e3 * delay:+.1f} ms)" for shot, delay in middle[clear].items()]
    log.warning("The model shows trigger errors, now corrected, at shot %s", format_list(shifts))
    delays = picks["shot"].map(middle[clear]).fillna(0.0).round(9)
    return picks.assign(**{TRIGGER: picks.get(TRIGGER, 0.0) + delays})


def correct_triggers(picks: pd.DataFrame) -> pd.DataFrame:
    """A copy with ``trigger_s``: how late each clearly mistriggered shot's times are.

    A shot that no single shift reconciles with the others is set aside.
    """
    picks = picks.assign(**{TRIGGER: 0.0})
    pairs = reciprocal_differences(picks)
    numbers, index = np.unique(pairs[["first", "second"]].to_numpy(), return_inverse=True)
    if len(numbers) < 4:
        return picks
    index, difference = index.reshape(-1, 2), pairs["difference_s"].to_numpy()
    rows = np.repeat(np.arange(len(pairs)), 2)
    signs = sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (rows, index.ravel())))
    usual_time = np.median(np.abs(picks["time_s"][is_kept(picks)]))
    weight = np.ones(len(pairs))
    for _ in range(12):
        delay = lsqr(signs * weight[:, None], weight * difference, damp=0.02)[0]
        left = difference - signs @ delay
        spare = max(1 - (len(numbers) - 1) / len(pairs), 0.1)
        noise = max(robust_std(left) / np.sqrt(spare), 0.025 * usual_time)
        weight = 1 / np.sqrt(np.maximum(np.abs(left) / noise, 1))
    delay -= np.median(delay)

    by_shot = pd.Series(np.abs(left)[rows]).groupby(index.ravel())
    count, discord = by_shot.size().to_numpy(), by_shot.median().to_numpy()
    # The ground under a shot differs a little from that under the receivers beside it, so even
    # many pairs cannot prove a small delay.
    doubt = np.maximum(noise, 1.5 * discord) * (1.5 + 3 / np.sqrt(count))
    hopeless = (count >= 4) & (discord > max(5 * noise, 0.1 * usual_time))
    late = (count >= _MIN_PAIRS) & (np.abs(delay) > doubt) & ~hopeless
    picks[TRIGGER] = (
        picks["shot"].map(dict(zip(numbers[late], delay[late], strict=True))).fillna(0.0)
    )
    reject(picks, picks["shot"].isin(numbers[hopeless]).to_numpy(), MISTRIGGERED)
    if late.any():
        shifts = [
            f"{n} ({1e3 * d:+.1f} ms)" for n, d in zip(numbers[late], delay[late], strict=True)
        ]
        log.warning(
            "Reciprocal times show trigger errors, now corrected, at shot %s", format_list(shifts)
        )
    if hopeless.any():
        log.warning(
            "Set aside for disagreeing with reciprocal times (are the positions right?): shot %s",
            format_list([str(number) for number in numbers[hopeless]]),
        )
    return picks
