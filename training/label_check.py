"""Checking that labels can be first breaks, and measuring where on the arrival they lie.

The shipped picker is the yardstick for both, since the starting weights may know nothing.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.core.messages import format_list
from fbpick.nn.inference import neural_picker
from fbpick.nn.weights import load_weights
from fbpick.picking.conventions import Arrivals
from fbpick.picking.inputs import ZERO_PHASE
from fbpick.picking.panel import cut_panel
from fbpick.picking.scales import normalise_gather
from fbpick.picking.shot import LinePicker, network_picker, pick_shot
from training.surveys import LabelledSurvey

log = logging.getLogger(__name__)
# In periods after the onset: where people put a first break, and how far they agree on one place.
_EARLIEST, _LATEST, _AGREEMENT = -0.25, 1.0, 0.25
# An arrival's peak is at least this many times the deviation of what precedes it.
_RISE = 3.0
# The yardstick can be wrong too, so training stops only if this share of the labels is impossible.
_TOO_MANY = 0.3
_TO_OVERRIDE = "If the labels are right, give --trust-labels, or set trust_labels"


def with_convention(survey: LabelledSurvey, trusted: bool) -> LabelledSurvey:
    """Return the survey with the ``lag`` of its labels. Raise if they cannot be first breaks."""
    picker = network_picker(neural_picker(load_weights(), "cpu", survey.cues))
    runs = survey.some_runs()
    found = pd.concat(_measure(*run, picker, ZERO_PHASE in survey.cues) for run in runs).dropna()
    if found.empty:
        log.warning(f"{survey.name}: no first break was found, so its labels could not be checked")
        return survey
    lag = found["lag_s"] / found["period"]
    # An early label may mark a faint arrival that the yardstick missed, unless nothing is there.
    impossible = (lag > _LATEST) | ((lag < _EARLIEST) & (found["rise"] < _RISE))
    if not trusted and (cause := _cause(found, impossible)):
        raise InputError(f"{survey.name}: {cause}. {_TO_OVERRIDE}")
    by_shot = impossible.groupby(found["shot"].to_numpy()).mean()
    if len(doubtful := by_shot.index[by_shot > 0.5]):
        log.warning(
            f"{survey.name}: most labels of {format_list(list(doubtful))} are far from the first "
            "arrival that the shipped picker finds. Check them"
        )
    usual = lag.median()
    is_convention = _EARLIEST < usual <= _LATEST and (lag - usual).abs().median() < _AGREEMENT
    return replace(survey, lag=round(float(usual), 3) if is_convention else 0.0)


def _measure(
    shot: str, gather: Gather, labels: np.ndarray, picker: LinePicker, zero_phase: bool
) -> pd.DataFrame:
    picks = pick_shot(gather, picker)
    arrivals = Arrivals.of(gather, np.where(picks.reason == "", picks.time, np.nan), zero_phase)
    if np.isnan(arrivals.periods).all():
        return pd.DataFrame({"lag_s": [np.nan]})
    period = np.nanmedian(arrivals.periods)
    # Two periods before each label are set against what follows it, up to the found arrival.
    panel = cut_panel(
        normalise_gather(gather)[0], np.nan_to_num(labels) - 2 * period, period / 16, 48
    )
    before, after = np.split(panel.filled(), [32], axis=1)
    after = (after - before[:, -8:].mean(axis=1, keepdims=True)) * (
        panel.times[:, 32:] < arrivals.picked[:, None] - period / 16
    )
    rise = np.abs(after).max(axis=1) / (before.std(axis=1) + 1e-12) * panel.recorded[:, 24]
    columns = {"lag_s": labels - arrivals.picked, "period": arrivals.periods, "rise": rise}
    return pd.DataFrame(columns).assign(shot=shot, delay=-gather.first_sample)


def _cause(found: pd.DataFrame, impossible: pd.Series) -> str:
    """Why the labels cannot be first breaks, or nothing if they can."""
    lag, period, delay = found[["lag_s", "period", "delay"]].median()
    where = f"{1e3 * abs(lag):.3g} ms {'after' if lag > 0 else 'before'} the first breaks"
    if abs(delay) > _AGREEMENT * period and abs(lag - delay) < min(abs(delay), period) / 8:
        return (
            f"the labels lie {where}, whose period is {1e3 * period:.3g} ms. That equals the "
            f"recording delay of {1e3 * abs(delay):.3g} ms, so they seem to count from the first "
            "sample. Count them from the shot"
        )
    if impossible.mean() <= _TOO_MANY:
        return ""
    lag = found["lag_s"][impossible.to_numpy()].median()
    return (
        f"{impossible.mean():.0%} of the labels cannot be first breaks. They lie about "
        f"{1e3 * abs(lag):.3g} ms {'after' if lag > 0 else 'before'} the first arrivals, whose "
        f"period is {1e3 * period:.3g} ms. Check their unit, their time zero and their channels, "
        "and give --wave s if they are of shear waves"
    )
