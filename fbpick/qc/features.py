"""Where each pick lies in the space that the clustering works in.

Every coordinate is in robust standard deviations, so good picks gather round the origin:

0. How far it, or the short run that it is in, stands out from the picks beside it in its shot. The
   moveout is removed first, and so is what the other shots show at the same two receivers. Less is
   expected of picks near the shot, where the curve is steep.
1. How far it is from what the other shots predict for its offset, its shot and its receiver.
2. How unlike its neighbours' its waveform is.
3. How unsure the picker was of it.

The last two are 0 for picks from other programs, and are capped. So they can tip a doubtful pick
out of the main cluster, but a noisy trace is not rejected for a pick that fits.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, median_filter

from fbpick.core.table import RECEIVER, SIMILARITY, is_kept, offsets, pick_errors, traveltimes
from fbpick.qc.gaps import shot_lines
from fbpick.qc.moveout import kept_residuals, survey_moveout
from tomography.utils.arrays import robust_std

# A run is at most this many picks long, and its steps are at least this many deviations.
_LONGEST_RUN, _LONGEST_END_RUN, _LEAST_STEP = 8, 5, 2.0
# A run at the end of a line has only one step to show for it, so that counts this much.
_END_WEIGHT = 0.5
# Of two runs that explain a step, the shorter is likelier by this much for each pick.
_PER_PICK = 0.15
_MIN_PICKS, _SHOTS_FOR_DELAY = 5, 5
# No scatter is taken as less than this share of the usual time.
_LOCAL_FLOOR, _SURVEY_FLOOR = 0.012, 0.06
# Sound ground departs from the survey's average with long tails, so that scatter is widened.
_SURVEY_WIDENING = 1.5
_QUALITY_CAP = 1.5


def pick_features(picks: pd.DataFrame) -> np.ndarray:
    """Return the coordinates ``[row, 4]``. They are 0 for picks that are rejected already."""
    good, moveout = is_kept(picks), survey_moveout(picks)
    reduced = kept_residuals(picks, moveout).to_numpy()
    typical = np.median(np.abs(traveltimes(picks)[good])) + 1e-12
    station = picks.groupby(RECEIVER, dropna=False).ngroup().to_numpy()
    lines = [line for line in shot_lines(picks) if good[line].sum() >= _MIN_PICKS]
    slack = _slack(picks, lines, moveout)

    features = np.zeros((len(picks), 4))
    picked = [(line[good[line]], np.flatnonzero(good[line])) for line in lines]
    steps = _steps(reduced, picked, station if moveout.any() else None)
    scatter = max(robust_std(steps), _LOCAL_FLOOR * typical)
    for rows, place in picked:
        allowed = np.hypot(scatter * (0.85 + 0.15 * np.diff(place)), np.diff(slack[rows]))
        features[rows, 0] = _run_heights(steps[rows[1:]], allowed)
    if moveout.any():
        for groups, least in 2 * [(picks["shot"].to_numpy(), 1), (station, _SHOTS_FOR_DELAY)]:
            reduced = reduced - group_medians(reduced, groups, least)
        ranks, n_bands = pd.Series(offsets(picks)).rank(), 1 + min(good.sum() // 60, 7)
        band = pd.qcut(ranks, n_bands, labels=False, duplicates="drop")
        scatter = 1.4826 * group_medians(np.abs(reduced), band.to_numpy(), 1)
        features[:, 1] = reduced / (_SURVEY_WIDENING * np.maximum(scatter, _SURVEY_FLOOR * typical))
    if SIMILARITY in picks:
        unlike = np.log(1.02 - picks[SIMILARITY])
        unsure = np.log(pd.Series(pick_errors(picks)[0], picks.index) + 1e-12)
        for column, values in ((2, unlike), (3, unsure)):
            excess = (values - values[good].median()).to_numpy(float)
            deviations = excess / max(robust_std(excess[good]), 0.3)
            features[:, column] = (deviations - 1).clip(0, _QUALITY_CAP)
    return np.nan_to_num(features) * good[:, None]


def _slack(picks: pd.DataFrame, lines: list[np.ndarray], moveout: np.ndarray) -> np.ndarray:
    """The uncertainty of the moveout from each trace to the next, summed along each line."""
    slack, times = np.zeros(len(picks)), np.where(is_kept(picks), traveltimes(picks), np.nan)
    thinner, thicker = (survey_moveout(picks, scale) for scale in (0.6, 1.8))
    for line in lines:
        if moveout.any():
            steps = np.abs(np.diff([thinner[line], moveout[line], thicker[line]]))
            steep = np.maximum(maximum_filter1d(steps[1], 3) - 1.5 * np.median(steps[1]), 0)
            between = np.maximum(0.6 * steep, 0.7 * np.ptp(steps, axis=0)) + 0.2 * steps[1]
            slack[line[1:]] = np.cumsum(between)
        else:
            filled = pd.Series(times[line]).interpolate(limit_direction="both")
            smooth = median_filter(filled, 3, mode="mirror")
            from_apex = np.arange(len(line)) - smooth.argmin()
            slack[line] = 0.6 * np.ptp(smooth) * np.tanh(from_apex / 3)
    # Those are bounds, which lie at about four deviations.
    return slack / 4


def _steps(
    reduced: np.ndarray, picked: list[tuple[np.ndarray, np.ndarray]], station: np.ndarray | None
) -> np.ndarray:
    """Each pick's change from the one before, less its line's trend and its stations' share."""
    steps, pair = np.full(len(reduced), np.nan), np.full(len(reduced), -1)
    for rows, place in picked:
        change, apart = np.diff(reduced[rows]), np.diff(place)
        # A run of mis-picks spoils only two slopes, so their running median is the line's trend.
        steps[rows[1:]] = change - apart * median_filter(change / apart, 9, mode="mirror")
        if station is not None:
            pair[rows[1:]] = station[rows[:-1]] * (station.max() + 1) + station[rows[1:]]
    return steps if station is None else steps - group_medians(steps, pair, _SHOTS_FOR_DELAY)


def _run_heights(steps: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """How far each pick stands out, given the steps between picks and their usual sizes.

    A run lies between two steps that cancel, or between one step and the end of the line. A lone
    step, as at a fault, makes no run. Each step bounds only the run that explains it best.
    """
    count, cost = len(steps), _cost(steps / allowed)
    large, heights = np.flatnonzero(np.abs(steps) > _LEAST_STEP * allowed), np.zeros(count + 1)
    others = (large[:, None] + np.arange(-_LONGEST_RUN, _LONGEST_RUN + 1)).clip(0, count - 1)
    up, down = (end(large[:, None], others).ravel() for end in (np.minimum, np.maximum))
    left = _cost((steps[up] + steps[down]) / np.hypot(allowed[up], allowed[down]))
    gains = np.where(steps[up] * steps[down] < 0, cost[up] + cost[down] - left, 0) / 2
    runs = [run for run in zip(gains, up, down, np.sign(steps[up]), strict=True) if run[0] > 0.5]
    for k in large:
        if k < _LONGEST_END_RUN:
            runs.append((_END_WEIGHT * cost[k], -1, k, -np.sign(steps[k])))
        if k >= count - _LONGEST_END_RUN:
            runs.append((_END_WEIGHT * cost[k], k, count, np.sign(steps[k])))
    used: set[int] = set()
    for gain, first, last, sign in sorted(runs, key=lambda r: _PER_PICK * (r[2] - r[1]) - r[0]):
        if not used & {first, last}:
            used |= {first, last}
            inside = heights[first + 1 : last + 1]
            inside[inside == 0] = sign * 2 * np.sqrt(np.expm1(gain / 2.5))
    return heights


def _cost(deviations: np.ndarray) -> np.ndarray:
    """The negative log likelihood, by Student's distribution with four degrees of freedom."""
    return 2.5 * np.log1p(deviations**2 / 4)


def group_medians(values: np.ndarray, groups: np.ndarray, least: int) -> np.ndarray:
    """The median of each value's group; 0 where that has fewer than ``least`` values."""
    grouped = pd.Series(values).groupby(groups)
    enough = grouped.transform("count") >= least
    return grouped.transform("median").where(enough).fillna(0.0).to_numpy()
