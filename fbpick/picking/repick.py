"""Picking doubtful traces again, with what the rest of the survey shows (Law 4.5)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fbpick.core.gather import Gather
from fbpick.core.table import PROBABILITY, SCATTER, SURE, is_kept
from fbpick.io.survey import Survey
from fbpick.picking.inputs import SHEAR
from fbpick.picking.neighbours import Stacks, stack_neighbours
from fbpick.picking.neural import NeuralPicker, View
from fbpick.picking.panel import cut_panel, moveout
from fbpick.picking.scales import dominant_period, normalise_gather
from fbpick.picking.shot import DOUBTFUL, LinePicker, ShotPicks
from fbpick.picking.survey import pick_shots
from fbpick.runtime.execution import LOCAL, Execution

NO_ARRIVAL = "no arrival near the expected time"
_REPICKED = "picked again near its expected time"
# A pick is rejected unless the network itself puts this much probability on its lobe.
_MIN_EVIDENCE = 0.15
# The prior is this much wider than the survey says, and at least this many periods wide.
_CAUTION, _LEAST_WIDTH = 2.0, 0.08
# The stack's greatest share of the evidence, and the partners' weight at which it has half of that.
_STACK_SHARE, _HALF_GAIN = 0.8, 2.0
# A new pick is as often wrong as right if its distribution is this many periods wide.
_EVEN_WIDTH = 0.25
# A pick that the whole survey leaves in doubt does more harm than a missing one.
_LEAST_PROBABILITY = 0.6
_SHOTS_FOR_PERIOD = 8


def guided_picker(
    picker: NeuralPicker, expected: np.ndarray, widths: np.ndarray, period: float, stacks: Stacks
) -> LinePicker:
    """A picker for a shot's rows, with a prior on those that have an ``expected`` time."""

    def pick_line(line: Gather, alive: np.ndarray, rows: np.ndarray) -> ShotPicks:
        if np.isnan(expected[rows]).all():
            return ShotPicks(len(rows))
        times, gain = stacks.times[rows], stacks.gain[rows, None]
        known = np.flatnonzero(np.isfinite(times))
        trend = moveout(np.interp(np.arange(len(rows)), known, times[known]), period)
        own = picker.final_views(line, trend, period)[-1].panel
        views = [View(own)]
        if gain.any():
            starts = np.nan_to_num(own.start - times)
            stacked = cut_panel(stacks.windows.take(rows), starts, own.dt, own.traces.shape[1])
            # The line may have been negated since the stacks were made.
            stacked_traces = stacked.traces * np.sign(
                np.vdot(stacked.traces, own.traces * (gain > 0))
            )
            views.append(View(replace(own, traces=np.where(gain > 0, stacked_traces, own.traces))))
        posteriors, share = picker.posteriors(views), _STACK_SHARE * gain / (gain + _HALF_GAIN)
        # A trace that is clear by itself needs no stack, and may truly differ from the others.
        share *= np.minimum(posteriors[0].width() / (_LEAST_WIDTH * period), 1)[:, None] ** 2
        alone, together = (posteriors[k].probability + 1e-9 for k in (0, -1))
        seen = posteriors[0].reweighted((together / alone) ** share)
        # The prior's long tails let a clear break stand against the survey.
        lag = np.nan_to_num((own.times - expected[rows, None]) / widths[rows, None])
        posterior = seen.reweighted((1 + lag**2 / 3) ** -2.0)
        # A prior that has slipped leaves one peak, and only its width then shows the doubt.
        trust = 1 / (1 + (posterior.width() / (_EVEN_WIDTH * period)) ** 2)
        picks = ShotPicks.of(picker, posterior, period, trust)
        evidence = seen.share_near(picks.time, period / 4)
        picks.reason[(picks.reason == "") & (picks.probability < _LEAST_PROBABILITY)] = DOUBTFUL
        picks.reason[evidence < _MIN_EVIDENCE] = NO_ARRIVAL
        return picks

    return pick_line


def repick_rows(
    survey: Survey,
    picks: pd.DataFrame,
    expected: np.ndarray,
    deviations: np.ndarray,
    picker: NeuralPicker,
    execution: Execution = LOCAL,
) -> pd.DataFrame:
    """Return a copy in which each row with an ``expected`` time is picked again, or rejected."""
    if not (again := np.isfinite(expected)).any():
        return picks
    picks = picks.assign(**{name: picks.get(name, np.nan) for name in (SCATTER, PROBABILITY)})
    period = _survey_period(survey, picks, expected)
    widths = np.hypot(_CAUTION * deviations, _LEAST_WIDTH * period)
    # The window is centred between the pick and its expected time, by the precision of each.
    times, doubt = picks["time_s"].to_numpy(), 1 - picks[PROBABILITY].to_numpy()
    share = is_kept(picks) * widths**2 / (widths**2 + picks[SCATTER] ** 2 + (doubt * period) ** 2)
    centres = np.where(again, expected + np.nan_to_num(share * (times - expected)), times)
    centres[~(again | is_kept(picks))] = np.nan
    stacks = stack_neighbours(survey, picks, centres, again, period, SHEAR in picker.cues)

    def picker_of(rows: np.ndarray) -> LinePicker:
        ours = Stacks(stacks.times[rows], stacks.windows.take(rows), stacks.gain[rows])
        return guided_picker(picker, expected[rows], widths[rows], period, ours)

    shots = [shot for shot in range(len(survey)) if again[survey.rows(shot)].any()]
    found = pick_shots(survey, shots, picker_of, "Picking again", execution.of(expected, widths))
    accepted = found.reason == ""
    # An outlier keeps its time and its reason unless a better pick is found.
    taken = again & (accepted | is_kept(picks) | picks["reason"].isin([DOUBTFUL, NO_ARRIVAL]))
    values = found.columns() | {
        "status": np.where(accepted, "repicked", "rejected"),
        "reason": np.where(accepted, _REPICKED, found.reason),
    }
    for name in ("time_s", "sigma_s", SCATTER, PROBABILITY, "status", "reason"):
        picks.loc[taken, name] = values[name][taken]
    return picks


def _survey_period(survey: Survey, picks: pd.DataFrame, expected: np.ndarray) -> float:
    """The period of the surest picks in a few shots. Noise misleads the measure on any one line."""
    sure = is_kept(picks) & ~(picks[PROBABILITY] < SURE)
    times = np.where(sure, picks["time_s"], np.nan) if sure.any() else expected
    shots = [shot for shot in range(len(survey)) if np.isfinite(times[survey.rows(shot)]).any()]
    periods = [
        dominant_period(normalise_gather(survey[shot])[0], times[survey.rows(shot)])
        for shot in shots[:: -(-len(shots) // _SHOTS_FOR_PERIOD)]
    ]
    return float(np.median(periods))
