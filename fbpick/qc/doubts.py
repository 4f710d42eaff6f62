"""Which picks deserve another look, and what the inversion is told of those that stay doubtful."""

import numpy as np
import pandas as pd

from fbpick.core.table import PROBABILITY, RECEIVER, SCATTER, SLIP, SURE, is_kept, is_manual
from fbpick.io.survey import Survey
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.repick import repick_rows
from fbpick.picking.shot import DOUBTFUL, NOISE_ONLY
from fbpick.qc import reasons
from fbpick.qc.expectation import expected_times
from fbpick.qc.traces import shot_lines
from fbpick.runtime.execution import LOCAL, Execution

_ROUNDS = 2
_DEAF_SHARE, _VERY_SURE = 0.6, 0.98
# Doubtful picks this many traces apart have mostly slipped together, if they have slipped.
_RUN_LENGTH = 4


def pick_together(
    survey: Survey, picks: pd.DataFrame, picker: NeuralPicker, execution: Execution = LOCAL
) -> pd.DataFrame:
    """Return a copy whose outliers and doubtful picks are picked again, with the whole survey."""
    picks = _without_deaf_receivers(picks)
    rejected = picks["reason"].isin([reasons.OUTLIER, DOUBTFUL]).to_numpy()
    wanted = rejected | is_kept(picks) & (picks[PROBABILITY] < SURE).to_numpy()
    for _ in range(_ROUNDS):
        # A shot is worth the work if at least one of its picks is expected to be wrong.
        doubt = (1 - picks[PROBABILITY].where(is_kept(picks), 0.0)) * wanted
        wanted = wanted & (doubt.groupby(picks["shot"]).transform("sum") >= 1).to_numpy()
        picks = pick_again(survey, picks, wanted, picker, None, execution)
    return picks


def _without_deaf_receivers(picks: pd.DataFrame) -> pd.DataFrame:
    """Where most shots show only noise, it takes a very clear pick to say otherwise."""
    is_noise = (picks["reason"] == NOISE_ONLY).groupby(picks.groupby(RECEIVER).ngroup())
    is_deaf = is_noise.transform("sum") > _DEAF_SHARE * is_noise.transform("size") + 1
    picks = picks.copy()
    picks.loc[is_deaf & (picks[PROBABILITY] < _VERY_SURE), ["status", "reason"]] = (
        "rejected",
        NOISE_ONLY,
    )
    return picks


def pick_again(
    survey: Survey,
    picks: pd.DataFrame,
    wanted: np.ndarray,
    picker: NeuralPicker,
    modelled: np.ndarray | None = None,
    execution: Execution = LOCAL,
) -> pd.DataFrame:
    """Pick rows again near their expected times, unless a check set their shot or channel aside."""
    receivers = picks.groupby(RECEIVER, dropna=False).ngroup()
    for groups, causes in ((picks["shot"], reasons.OF_SHOTS), (receivers, reasons.OF_RECEIVERS)):
        is_aside = picks["reason"].isin(causes).groupby(groups).transform("any")
        wanted = wanted & ~is_aside.to_numpy()
    if not (wanted := wanted & ~is_manual(picks)).any():
        return picks
    return repick_rows(survey, picks, *expected_times(picks, wanted, modelled), picker, execution)


def with_slips(picks: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with the error that each doubtful pick shares with those beside it.

    It is the root of the pick's covariance with all of those. Weighted by that too, a run counts as
    about one pick.
    """
    doubt = ((SURE - picks[PROBABILITY]) / (SURE - 0.5)).clip(0, 1).where(is_kept(picks))
    shared, slips = np.nan_to_num(picks[SCATTER] * np.sqrt(doubt)), np.zeros(len(picks))
    in_doubt = picks["shot"].isin(picks["shot"][shared > 0]).to_numpy()
    for line in shot_lines(picks[in_doubt]):
        line, apart = np.flatnonzero(in_doubt)[line], np.abs(np.arange(-20, 21))
        others = np.convolve(shared[line], np.exp(-apart / _RUN_LENGTH) * (apart > 0))[20:-20]
        slips[line] = np.sqrt(shared[line] * others)
    return picks.assign(**{SLIP: slips.round(9)})
