"""Picking again, with a model's times as a prior (Law 4.5)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fbpick.core.gather import Gather
from fbpick.core.table import RECEIVER, SCATTER, is_kept
from fbpick.io.survey import Survey
from fbpick.picking.lines import split_lines
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.panel import moveout
from fbpick.picking.scales import dominant_period
from fbpick.picking.shot import LinePicker, ShotPicks
from fbpick.picking.survey import pick_shots
from fbpick.runtime.execution import LOCAL, Execution
from tomography.utils.arrays import robust_std

_NEIGHBOURS = 4

NO_ARRIVAL = "no arrival near the expected time"
_REPICKED = "picked again near its expected time"
# A pick is rejected unless the network itself puts this much probability near the prior.
_MIN_EVIDENCE = 0.15


def guided_picker(picker: NeuralPicker, expected: np.ndarray, uncertainty: float) -> LinePicker:
    """A picker that looks for each break near ``expected``, within ``uncertainty`` seconds."""

    def pick_line(line: Gather, alive: np.ndarray, rows: np.ndarray) -> ShotPicks:
        period = dominant_period(line, np.where(alive, expected[rows], np.nan))
        unguided = picker.posterior_near(line, moveout(expected[rows], period), period)
        lag = (unguided.times - expected[rows, None]) / max(uncertainty, period / 8)
        # The prior has a flat top, so that it chooses among peaks without dragging the pick.
        joint = unguided.probability * np.exp(-((lag / 2.5) ** 4))
        evidence = joint.sum(axis=1)
        joint += 1e-20
        posterior = replace(unguided, probability=joint / joint.sum(axis=1)[:, None])
        picks = ShotPicks.of(picker, posterior, period)
        doubt = 1 / np.sqrt(np.maximum(evidence, _MIN_EVIDENCE))
        picks.sigma, picks.scatter = doubt * picks.sigma, doubt * picks.scatter
        picks.reason[(evidence < _MIN_EVIDENCE) | (unguided.signal < 0.5)] = NO_ARRIVAL
        return picks

    return pick_line


def repick_rows(
    survey: Survey,
    picks: pd.DataFrame,
    modelled: np.ndarray,
    again: np.ndarray,
    picker: NeuralPicker,
    execution: Execution = LOCAL,
) -> pd.DataFrame:
    """A copy in which the rows ``again`` are repicked, where their traces show an arrival."""
    if not again.any():
        return picks
    picks = picks.copy()
    residuals, shot_shift, uncertainty = residual_statistics(picks, modelled)
    residuals[again] = np.nan
    shots = [shot for shot in range(len(survey)) if again[survey.rows(shot)].any()]
    shot_rows = [survey.rows(shot) for shot in shots]
    expected = modelled + _local_misfit(picks, residuals, shot_shift, shot_rows)
    results = pick_shots(
        survey,
        shots,
        lambda rows: guided_picker(picker, expected[rows], uncertainty),
        "Picking again",
        execution.of(expected, uncertainty),
    )
    for rows, shot_picks in results:
        accepted = again[rows] & (shot_picks.reason == "")
        picks.loc[rows[accepted], "time_s"] = shot_picks.time[accepted].round(9)
        picks.loc[rows[accepted], "sigma_s"] = shot_picks.sigma[accepted].round(9)
        picks.loc[rows[accepted], SCATTER] = shot_picks.scatter[accepted].round(9)
        picks.loc[rows[accepted], ["status", "reason"]] = ["repicked", _REPICKED]
    return picks


def residual_statistics(
    picks: pd.DataFrame, modelled: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each pick's residual, its shot's median residual, and the residuals' robust scatter."""
    residuals, good = picks["time_s"].to_numpy() - modelled, is_kept(picks)
    scatter = max(robust_std(residuals[good]), 0.01 * float(np.median(np.abs(modelled[good]))))
    by_shot = pd.Series(np.where(good, residuals, np.nan)).groupby(picks["shot"])
    return residuals, by_shot.transform("median").fillna(0.0).to_numpy(), scatter


def _local_misfit(
    picks: pd.DataFrame, residuals: np.ndarray, shot_shift: np.ndarray, shots: list[np.ndarray]
) -> np.ndarray:
    """The median residual of nearby kept picks on each trace's line, or else of its shot."""
    local, good, receivers = shot_shift.copy(), is_kept(picks), picks[RECEIVER].to_numpy()
    for rows in shots:
        for line in split_lines(len(rows), receivers[rows]):
            values = pd.Series(np.where(good[rows[line]], residuals[rows[line]], np.nan))
            median = values.rolling(2 * _NEIGHBOURS + 1, min_periods=2, center=True).median()
            local[rows[line]] = np.where(median.isna(), shot_shift[rows[line]], median)
    return local
