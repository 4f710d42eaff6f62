"""`fbpick forward`: a model's times for given pairs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fbpick.errors import InputError, blamed_on
from fbpick.io.files import PathLike
from fbpick.io.models import read_model
from fbpick.io.phases import Meanings
from fbpick.io.picks import check_pick_suffix, holds_everything, write_picks
from fbpick.table import PHASE, POSITIONS, PREDICTED, complete, ends, phase_labels
from fbpick.workflows.inversion import Picks, load_picks
from fbpick.workflows.phasing import meanings_for, one_reflection, stand_on
from tomography.models.grid import GridModel
from tomography.models.reflecting import ReflectorModel
from tomography.models.series import SeriesModel
from tomography.models.stratified import StrataModel
from tomography.phases import Phases, Ray


def forward(
    model: PathLike | GridModel,
    picks: Picks,
    output: PathLike | None = None,
    *,
    phases: PathLike | None = None,
    reflectors: PathLike | None = None,
) -> pd.DataFrame:
    """The pick table with ``predicted_s``: the model's time for each pair, in the same order.

    The table needs only its positions. A time is empty where no ray of the row's phase arrives.
    In formats other than CSV and Parquet, the predicted times are the picks. For ``phases`` and
    ``reflectors``, see `invert`.
    """
    if output is not None:
        check_pick_suffix(output)
    grid = model if isinstance(model, GridModel) else read_model(model)
    table, name = load_picks(picks, times_needed=False)
    table = table.drop(columns=["residual_s", "delay_s", "predicted_sigma_s"], errors="ignore")
    meanings, floated = meanings_for(grid, phases, reflectors)
    stand_on(grid, table, name)
    if table[POSITIONS].isna().any(axis=1).all():
        raise InputError(f"{name}: no row has source and receiver positions")
    with blamed_on(name):
        named = Phases.of(
            phase_labels(table), _unknown_labels(grid, table, meanings, name) | meanings
        )
        table[PREDICTED] = modelled(floated or grid, table, named)
        if isinstance(grid, SeriesModel):
            timed = table[table[PREDICTED].notna()]
            table.loc[timed.index, "predicted_sigma_s"] = grid.traveltime_deviations(*ends(timed))
    if output is not None and not holds_everything(output):
        pairs = table.filter(["file", "shot", "channel", *POSITIONS, "sigma_s", PHASE])
        write_picks(complete(pairs.assign(time_s=table[PREDICTED])), output)
    elif output is not None:
        write_picks(table, output)
    return table


def modelled(model: GridModel, table: pd.DataFrame, phases: Phases | None = None) -> np.ndarray:
    """The model's time for each row; NaN where a position is missing or no ray arrives."""
    times, placed = np.full(len(table), np.nan), table[POSITIONS].notna().all(axis=1).to_numpy()
    if placed.any():
        own = (phases or Phases.first(len(table))).take(placed)
        times[placed] = model.phase_times(model.placed(*ends(table[placed])), own)
    return times.round(12)


def _unknown_labels(model: GridModel, table: pd.DataFrame, given: Meanings, name: str) -> Meanings:
    """What codes mean that no file explains. A model of first arrivals has only those to give."""
    unknown = [label for label in set(phase_labels(table)) if Ray.named(label) is None]
    if given:
        return dict.fromkeys(unknown, ())
    if isinstance(model, ReflectorModel):
        return one_reflection(table, name)
    return {} if isinstance(model, StrataModel) else dict.fromkeys(unknown, (Ray("first"),))
