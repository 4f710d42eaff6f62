"""A second look at the picks that a first model does not explain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fbpick.io.survey import Survey
from fbpick.picking.lines import split_lines
from fbpick.qc.clustering import OUTLIER
from fbpick.table import RECEIVER, kept, reject
from fbpick.workflows.execution import LOCAL, Execution
from fbpick.workflows.shots import picked_shots
from tomography.arrays import robust_scatter

if TYPE_CHECKING:
    from fbpick.picking.neural import NeuralPicker

MISFIT = "far from the model's time"
_NEIGHBOURS = 4


def second_look(
    survey: Survey,
    picks: pd.DataFrame,
    modelled: np.ndarray,
    picker: NeuralPicker | None,
    execution: Execution = LOCAL,
) -> pd.DataFrame:
    """Reject picks far from the ``modelled`` times on the traces, and pick outliers again."""
    picks, good = picks.copy(), kept(picks)
    late, shift, doubt = _misfit(picks, modelled)
    limit = np.clip(3 * np.nan_to_num(picks["sigma_s"].to_numpy()), 6 * doubt, 10 * doubt)
    far = good & (np.abs(late - shift) > limit) & (np.abs(late) > limit)
    reject(picks, far, MISFIT)
    again = picks["reason"].isin([OUTLIER, MISFIT]).to_numpy()
    return (
        picks if picker is None else picked_again(survey, picks, modelled, again, picker, execution)
    )


def picked_again(
    survey: Survey,
    picks: pd.DataFrame,
    modelled: np.ndarray,
    again: np.ndarray,
    picker: NeuralPicker,
    execution: Execution = LOCAL,
) -> pd.DataFrame:
    """A copy in which the rows ``again`` are repicked, where their traces show an arrival."""
    from fbpick.picking.repick import with_prior

    if not again.any():
        return picks
    picks = picks.copy()
    late, shift, doubt = _misfit(picks, modelled)
    shots = [shot for shot in range(len(survey)) if again[survey.rows(shot)].any()]
    expected = modelled + _local_misfit(picks, late, shift, [survey.rows(shot) for shot in shots])
    looks = picked_shots(
        survey,
        shots,
        lambda rows: with_prior(picker, expected[rows], doubt),
        "Picking again",
        execution.of(expected, doubt),
    )
    for rows, found in looks:
        take = again[rows] & (found.reason == "")
        picks.loc[rows[take], "time_s"] = found.time[take].round(9)
        picks.loc[rows[take], "sigma_s"] = found.sigma[take].round(9)
        picks.loc[rows[take], ["status", "reason"]] = [
            "repicked",
            "picked again near its expected time",
        ]
    return picks


def _misfit(picks: pd.DataFrame, modelled: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """How late each pick is, how late its whole shot is, and the usual size of the misfit."""
    late, good = picks["time_s"].to_numpy() - modelled, kept(picks)
    doubt = max(robust_scatter(late[good]), 0.01 * float(np.median(np.abs(modelled[good]))))
    shift = pd.Series(np.where(good, late, np.nan)).groupby(picks["shot"]).transform("median")
    return late, shift.fillna(0.0).to_numpy(), doubt


def _local_misfit(
    picks: pd.DataFrame, late: np.ndarray, shift: np.ndarray, shots: list[np.ndarray]
) -> np.ndarray:
    """How late the nearest good picks on each trace's line are; or else the shot's shift."""
    local, good, receivers = shift.copy(), kept(picks), picks[RECEIVER].to_numpy()
    for rows in shots:
        for line in split_lines(len(rows), receivers[rows]):
            values = pd.Series(np.where(good[rows[line]], late[rows[line]], np.nan))
            near = values.rolling(2 * _NEIGHBOURS + 1, min_periods=2, center=True).median()
            local[rows[line]] = np.where(near.isna(), shift[rows[line]], near)
    return local
