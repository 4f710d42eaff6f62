"""`fbpick forward`: a model's times for given pairs."""

import pandas as pd

from fbpick.config.invert import Invert
from fbpick.config.options import options_of
from fbpick.core.errors import InputError, naming_input
from fbpick.core.table import PHASE, POSITIONS, PREDICTED, endpoints, phase_labels, standardise
from fbpick.core.types import ModelSource, PathLike, Picks
from fbpick.io.models import load_start
from fbpick.io.picks import check_pick_suffix, is_lossless, load_picks, write_picks
from fbpick.io.writing import claim
from fbpick.modelling.forward import predict_times
from fbpick.modelling.phases import default_phase_map, drape_stations, load_phases
from fbpick.workflows.shared import command
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.phases import Phases
from tomography.models.layer_list import LayerList
from tomography.models.series import SeriesModel


@command(shared=options_of(Invert))
def forward(
    model: ModelSource,
    picks: Picks,
    output: PathLike | None = None,
    *,
    phases: PathLike | None = None,
    reflectors: PathLike | None = None,
) -> pd.DataFrame:
    """Compute a model's time for each source and receiver pair of a pick table.

    Parameters
    ----------
    model : path, GridModel or table
        The velocity model: a ``model.nc`` or its folder, RAYINVR's ``v.in``, a table of x, z and
        velocity (and y in 3-D), or a list of layers with their thickness and velocity.
    picks : path or pandas.DataFrame
        A pick file that gives the source and receiver positions. It need not hold times. In Python,
        it may be a pick table.
    output : path, optional
        The pick file to write. In formats other than CSV and Parquet, the predicted times take the
        place of the picks.

    Returns
    -------
    pandas.DataFrame
        The pick table in the same order, with the modelled times in ``predicted_s``. A time is NaN
        where no ray of the row's phase arrives.

    Examples
    --------
    >>> table = fbpick.forward("out/model.nc", "picks.csv")
    >>> bool((table["predicted_s"] - table["time_s"]).abs().max() < 0.001)
    True
    """
    if output is not None:
        check_pick_suffix(output)
        claim(output)
    given = load_start(model)
    table, name = load_picks(picks, times_needed=False)
    table = table.drop(columns=["residual_s", "delay_s", "predicted_sigma_s"], errors="ignore")
    phase_map, with_reflectors = load_phases(given, phases, reflectors)
    drape_stations(given, table, name, phases)
    if table[POSITIONS].isna().any(axis=1).all():
        raise InputError(f"{name}: no row has source and receiver positions")
    with naming_input(name):
        grid = with_reflectors or given
        if isinstance(grid, LayerList):
            grid = grid.under(Acquisition.of(*endpoints(table.dropna(subset=POSITIONS))))
        row_phases = Phases.of(
            phase_labels(table), default_phase_map(grid, table, phase_map, name) | phase_map
        )
        table[PREDICTED] = predict_times(grid, table, row_phases)
        if isinstance(grid, SeriesModel):
            timed = table[table[PREDICTED].notna()]
            table.loc[timed.index, "predicted_sigma_s"] = grid.traveltime_deviations(
                *endpoints(timed)
            )
    if output is not None and not is_lossless(output):
        pairs = table.filter(["file", "shot", "channel", *POSITIONS, "sigma_s", PHASE])
        write_picks(standardise(pairs.assign(time_s=table[PREDICTED])), output)
    elif output is not None:
        write_picks(table, output)
    return table
