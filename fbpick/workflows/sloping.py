"""`fbpick slopes`: locally coherent reflections, for stereotomography."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError, require_positive
from fbpick.io.files import PathLike, write_figure
from fbpick.io.survey import Survey
from fbpick.io.text import write_table
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.slopes import Line, Search, direct_velocity
from fbpick.processing.spectra import survey_period
from fbpick.progress import progress
from fbpick.table import POSITIONS, complete

log = logging.getLogger(__name__)


def slopes(
    survey: PathLike,
    output: PathLike | None = None,
    *,
    events: int = 10_000,
    aperture: float | None = None,
    min_velocity: float | None = None,
    semblance: float = 0.75,
    frequency: float | None = None,
    wavelet_delay: float = 0.0,
    **reading: Any,
) -> pd.DataFrame:
    """Pick the time and the source and receiver slopes of reflections, with their errors.

    Args:
        output: A CSV file. A picture goes beside it, as ``.png``.
        events: The most to keep.
        aperture: Half the width of a slant stack, in metres. By default, one wavelength.
        min_velocity: The least apparent velocity of an event. By default, the direct wave's.
        semblance: The least that an event needs in both gathers.
        frequency: The dominant one, in Hz. By default it is measured.
        wavelet_delay: From the shot to the peak of the wavelet's envelope, in seconds. It is 0
            for zero-phase records.
        reading: The options of `Survey`.
    """
    require_positive(events=events, aperture=aperture, min_velocity=min_velocity)
    if not (0 < semblance < 1 and 0 <= wavelet_delay < 1):
        raise InputError("the semblance, and the wavelet's delay in seconds, must be from 0 to 1")
    if output is not None and Path(output).suffix.lower() != ".csv":
        raise InputError(f"{output}: slopes are written as .csv")
    midpoints = Midpoints(Survey(survey, **reading))
    period = survey_period(midpoints, frequency)
    velocity = min_velocity or direct_velocity(midpoints, period)
    line = Line(midpoints, Search(period, aperture or velocity * period, velocity, semblance))
    log.info("Seeking events of %.0f Hz, faster than %.0f m/s", 1 / period, velocity)
    with progress("Picking slopes", None) as step:
        found = line.events(events, step)
    dropped = found.loc[found["reason"] != "", "reason"].value_counts().to_dict()
    found = found[found["reason"] == ""]
    if found.empty:
        raise InputError(
            f"{survey}: no reflection is coherent in both shot and receiver gathers. Shots should "
            f"be at most about {velocity * period / 2:.2g} m apart; or try a lower --semblance"
        )
    found = found.iloc[np.sort(np.random.default_rng(0).permutation(len(found))[:events])]
    headers = midpoints.survey.headers.iloc[midpoints.rows[found.pop("trace")]]
    headers = headers[["file", "shot", "channel", *POSITIONS]].reset_index(drop=True)
    table = complete(headers.join(found.reset_index(drop=True)).assign(phase="reflection"))
    table.attrs["dropped"] = dropped
    if output is not None:
        from fbpick.report.events import slopes_figure

        write_figure(slopes_figure(line, table), Path(output).with_suffix(".png"))
    table["time_s"] -= wavelet_delay
    if output is not None:
        write_table(table, output)
    return table
