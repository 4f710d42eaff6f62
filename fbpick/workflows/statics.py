"""`fbpick statics`: corrections for every station of a survey."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError, blamed_on
from fbpick.io.files import PathLike, existing
from fbpick.io.models import read_model
from fbpick.io.picks import read_picks
from fbpick.io.segy import segy_file
from fbpick.io.survey import Survey
from fbpick.io.text import write_table
from fbpick.processing.statics import write_statics
from fbpick.table import ends
from fbpick.workflows.results import read_summary, write_summary
from tomography.arrays import unique_rows
from tomography.models.grid import GridModel
from tomography.statics.corrections import Datum, statics_at


def statics(
    folder: PathLike,
    *,
    datum: float | None = None,
    floating: float | None = None,
    replacement_velocity: float | None = None,
    base_velocity: float | None = None,
    records: PathLike | None = None,
    output: PathLike | None = None,
    apply: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """Compute statics from a result's model, and rewrite its ``statics.csv``.

    A static is added to the times of a trace, so a negative one moves it earlier.

    Args:
        folder: From `invert` or `run`.
        datum: The elevation of a flat datum. For it and the next three, see `Datum`.
        records: A SEG-Y or SU file, of which ``output`` becomes a copy with the statics in its
            headers. ``reading`` holds the options of `Survey` for it.
        apply: Shift the copy's traces too.
    """
    folder = Path(folder)
    if (records is None) != (output is None) or (apply and records is None):
        raise InputError("statics go into a copy of a SEG-Y file: give both --records and --output")
    model, summary = read_model(folder), read_summary(folder)
    picks = read_picks(folder / ("picks.csv" if "picking" in summary else "residuals.csv"))
    with blamed_on(folder):
        table, used = station_statics(
            model, picks, Datum(datum, floating, replacement_velocity, base_velocity)
        )
    if records is not None and output is not None:
        file = segy_file(existing(records), "have header fields for statics")
        survey = Survey(records, **reading)
        survey.require_positions()
        with blamed_on(records):
            write_statics(file, survey.headers, output, trace_statics(model, survey, used), apply)
    write_table(table, folder / "statics.csv")
    write_summary(summary | {"statics": asdict(used)}, folder)
    return table


def trace_statics(model: GridModel, survey: Survey, datum: Datum) -> list[np.ndarray]:
    """Each trace's source static and receiver static; 0 for auxiliary traces."""
    seismic, found = ~survey.headers["auxiliary"].to_numpy(), []
    for points in ends(survey.headers[seismic]):
        stations, index = unique_rows(points)
        model.require_near(stations)
        found.append(np.zeros(len(seismic)))
        found[-1][seismic] = statics_at(model, stations, datum).total[index]
    return found


def station_statics(
    model: GridModel, picks: pd.DataFrame, datum: Datum
) -> tuple[pd.DataFrame, Datum]:
    """A row for each source and each receiver position, and the datum that was used."""
    sources, receivers = (unique_rows(p[np.isfinite(p).all(axis=1)])[0] for p in ends(picks))
    stations = np.vstack([sources, receivers])
    found = statics_at(model, stations, datum)
    table = pd.DataFrame(stations, columns=["x", "y", "z"]).assign(
        kind=["source"] * len(sources) + ["receiver"] * len(receivers),
        weathering_thickness_m=found.thickness.round(3),
        static_s=found.total.round(9),
        sigma_s=found.sigma.round(9),
        weathering_static_s=found.weathering.round(9),
        elevation_static_s=found.elevation.round(9),
        datum_z=found.level.round(3),
    )
    return table, found.datum
