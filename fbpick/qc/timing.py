"""Trigger errors: of single shots, and common to all. Corrections go in ``trigger_s``."""

import numpy as np
import pandas as pd

from fbpick.core.findings import Finding, distinct, name_numbers
from fbpick.core.messages import format_list
from fbpick.core.table import (
    MATCHED,
    TRIGGER,
    endpoints,
    is_kept,
    is_repeat,
    offsets,
    reject,
    traveltimes,
)
from fbpick.qc.moveout import kept_residuals, survey_moveout
from fbpick.qc.reasons import MISTRIGGERED, POSITION_IN_DOUBT
from fbpick.qc.reciprocity import neighbour_delays, reciprocal_delays
from fbpick.qc.verdict import REVIEW
from tomography.utils.arrays import median_spacing, robust_std, unique_rows

# A common delay is reported if it is this share of the usual time.
_MIN_COMMON_DELAY = 0.07
# The direct wave counts as straight if its slowness changes by less than this share.
_STRAIGHT = 0.15
# A faster wave than this, in m/s, is usually refracted under soil, and so has an intercept anyway.
_FASTEST_SOIL = 800.0


def correct_triggers(picks: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with the trigger errors of single shots that reciprocal times reveal.

    A shot that no single shift reconciles with the others is rejected. A delay of all the shots is
    left for whoever sees the whole survey; see `common_delay`.
    """
    picks = picks.assign(**{TRIGGER: picks[TRIGGER].fillna(0.0) if TRIGGER in picks else 0.0})
    delays, inconsistent = reciprocal_delays(picks)
    residuals = kept_residuals(picks, survey_moveout(picks))
    # A few late picks at the other shots' stations would give the same differences as a late shot.
    shifted = (residuals * np.sign(picks["shot"].map(delays)) > 0).where(residuals.notna())
    delays = delays[shifted.groupby(picks["shot"]).mean().reindex(delays.index).astype(float) > 0.7]
    picks[TRIGGER] += picks["shot"].map(delays).fillna(0.0).astype(float).round(9)
    reject(picks, picks["shot"].isin(inconsistent).to_numpy(), MISTRIGGERED)
    picks[TRIGGER] += picks["shot"].map(neighbour_delays(picks)).fillna(0.0).astype(float).round(9)
    return picks


def has_corrections(picks: pd.DataFrame) -> bool:
    """Whether the triggers of picks from a file have been seen to already."""
    return bool(TRIGGER in picks and (MATCHED in picks or picks[TRIGGER].fillna(0.0).any()))


def correct_by_model(picks: pd.DataFrame, modelled: np.ndarray) -> pd.DataFrame:
    """Return a copy with ``trigger_s`` also for shots that a model finds late or early throughout.

    That catches shots off the ends of a spread, which have no reciprocal times. A shot is corrected
    only if its residuals scatter much less than they are shifted.
    """
    good, residuals = is_kept(picks), kept_residuals(picks, modelled)
    by_shot = residuals.groupby(picks["shot"])
    low, median, high = (by_shot.quantile(share) for share in (0.2, 0.5, 0.8))
    limit = max(2.5 * robust_std(residuals.to_numpy()), 0.05 * np.median(np.abs(modelled[good])))
    one_shift = (high - low < 0.6 * median.abs()) & (by_shot.count() >= 6)
    mistriggered = ((low > limit) | (high < -limit)) & one_shift
    if not 0 < mistriggered.sum() <= max(0.25 * len(mistriggered), len(mistriggered) > 2):
        return picks
    delays = picks["shot"].map(median[mistriggered]).fillna(0.0).round(9)
    return picks.assign(**{TRIGGER: picks.get(TRIGGER, 0.0) + delays})


def common_delay(picks: pd.DataFrame) -> float:
    """Return how late all shots are, where the picks nearest to them show it clearly; or else 0.

    The direct wave must pass through time zero at the shot. If it bends within the first three
    receivers, a late intercept may be a thin slow layer, and only a receiver at the shot can tell.
    """
    if (picks["reason"] == POSITION_IN_DOUBT).any():
        return 0.0
    picks = picks[is_kept(picks) & np.isfinite(offsets(picks))]
    stations = unique_rows(endpoints(picks)[1])[0] if len(picks) else np.zeros((0, 3))
    if len(stations) < 6:
        return 0.0
    spacing, distance, times = median_spacing(stations), offsets(picks), traveltimes(picks)
    intercepts, bends, slownesses, gaps, at_shot = [], [], [], [], times[distance < 0.1 * spacing]
    near = np.flatnonzero((distance >= 0.1 * spacing) & (distance < 7 * spacing))
    nearest = distance[near].min(initial=np.inf)
    for rows in pd.Series(near).groupby(picks["shot"].to_numpy()[near]).groups.values():
        rows = near[rows]
        ring = np.floor((distance[rows] - distance[rows].min()) / spacing + 0.4)
        if distance[rows].min() < max(1.3 * spacing, 1.1 * nearest) and {0, 1, 2} <= set(ring):
            rings = [rows[ring == k] for k in range(3)]
            x, t = (np.array([values[r].mean() for r in rings]) for values in (distance, times))
            slopes = np.diff(t) / np.diff(x)
            intercepts.append(t[0] - slopes.mean() * x[0])
            gaps.append(x[0])
            slownesses.append(slopes.mean())
            bends.append(slopes[0] / max(slopes[1], 1e-30))
    least = _MIN_COMMON_DELAY * np.median(np.abs(times))
    if len(intercepts) >= 2:
        low, delay, high = np.quantile(intercepts, [0.25, 0.5, 0.75])
        straight = abs(np.median(bends) - 1) < _STRAIGHT
        straight &= np.median(slownesses) > 1 / _FASTEST_SOIL and np.median(gaps) < 1.7 * spacing
        if high - low < 0.5 * abs(delay) and (delay < -least or (straight and delay > least)):
            return float(delay)
    if len(at_shot) >= 3 and np.quantile(at_shot, 0.25) > 1.5 * least:
        return float(np.median(at_shot))
    return 0.0


def timing_findings(picks: pd.DataFrame) -> list[Finding]:
    """Say which triggers a table corrects, and of any common delay that it leaves."""
    picks, findings = picks[~is_repeat(picks)], []
    kept = picks[is_kept(picks)]
    triggers = kept[TRIGGER].fillna(0.0) if TRIGGER in kept else 0 * kept["time_s"]
    delays = triggers.groupby(kept["shot"]).median()
    all_shifted = len(delays) > 1 and (delays != 0).all()
    corrected = float(delays.round(7).mode().iloc[0]) if all_shifted else 0.0
    if common := corrected or common_delay(picks):
        outcome = "That was corrected." if corrected else "That was not corrected."
        layer = " A very slow layer, thinner than the receivers can resolve, would look the same."
        message = (
            f"Every shot is about {1e3 * abs(common):.2g} ms {'late' if common > 0 else 'early'}: "
            f"the direct wave does not start at time zero. {outcome}{layer if common > 0 else ''}"
        )
        action = (
            "Check the trigger and the recording delay, which --first-sample or --time-zero "
            "sets. Compare a run with --no-triggers --delays shots."
        )
        findings.append(Finding("timing", message, action, distinct(delays.index)))
    rounding = 1e-7 * (np.abs(kept["time_s"]).max() > 1e-4) + 1e-12
    single = (delays - corrected)[(delays - corrected).abs() > rounding]
    if len(single):
        shifts = format_list([f"{shot} ({1e3 * delay:+.1f} ms)" for shot, delay in single.items()])
        message = f"Trigger errors were found and corrected at shot {shifts}."
        action = (
            "For a shot off the end of the spread, check its position too, since a wrong "
            "distance looks the same as a trigger error."
        )
        findings.append(Finding("timing", message, action, distinct(single.index)))
    if shots := distinct(picks["shot"][picks["reason"] == MISTRIGGERED]):
        message = (
            f"No single time shift reconciles {name_numbers('shot', shots)} with the reciprocal "
            "times, so those picks were set aside."
        )
        findings.append(Finding("picks", message, REVIEW, shots))
    return findings
