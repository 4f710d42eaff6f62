"""`fbpick slopes`: locally coherent reflections, for stereotomography."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError, require_positive
from fbpick.core.keywords import public
from fbpick.core.table import POSITIONS, standardise
from fbpick.core.types import PathLike
from fbpick.io.files import write_figure
from fbpick.io.options import READ_OPTIONS, ReadKeywords, ReadOptions
from fbpick.io.survey import open_survey
from fbpick.io.text import write_table
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.slopes import SlopePicker, SlopeSearch, direct_velocity
from fbpick.processing.spectra import survey_period
from fbpick.runtime.progress import progress
from fbpick.workflows.shared import SHARED_HELP

log = logging.getLogger(__name__)


@public(READ_OPTIONS, shared=SHARED_HELP)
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
    **options: Unpack[ReadKeywords],
) -> pd.DataFrame:
    """Pick the times and the slopes of reflections, for the inversion method ``stereo``.

    Parameters
    ----------
    output : path, optional
        The CSV file to write. A picture goes beside it, as ``.png``.
    events : int
        The greatest number of events to keep.
    aperture : float, optional
        Half the width of a slant stack, in metres. By default, one wavelength.
    min_velocity : float, optional
        The lowest apparent velocity of an event, in m/s. By default, the direct wave's.
    semblance : float
        The semblance that an event needs in both its shot gather and its receiver gather.
    wavelet_delay : float
        The time from the shot to the peak of the wavelet's envelope, in seconds. It is 0 for
        zero-phase records.

    Returns
    -------
    pandas.DataFrame
        A pick table with ``source_slope``, ``receiver_slope`` and their errors.

    Examples
    --------
    >>> events = fbpick.slopes("dense.sgy", events=50)
    >>> bool(events["receiver_slope"].abs().max() < 1 / 2000)
    True
    """
    require_positive(events=events, aperture=aperture, min_velocity=min_velocity)
    if not (0 < semblance < 1 and 0 <= wavelet_delay < 1):
        raise InputError("the semblance, and the wavelet's delay in seconds, must be from 0 to 1")
    if output is not None and Path(output).suffix.lower() != ".csv":
        raise InputError(f"{output}: slopes are written as .csv")
    midpoints = Midpoints(open_survey(survey, ReadOptions(**options)))
    period = survey_period(midpoints, frequency)
    velocity = min_velocity or direct_velocity(midpoints, period)
    picker = SlopePicker(
        midpoints, SlopeSearch(period, aperture or velocity * period, velocity, semblance)
    )
    log.info("Seeking events of %.0f Hz, faster than %.0f m/s", 1 / period, velocity)
    with progress("Picking slopes", None) as step:
        picked = picker.events(events, step)
    dropped = picked.loc[picked["reason"] != "", "reason"].value_counts().to_dict()
    picked = picked[picked["reason"] == ""]
    if picked.empty:
        raise InputError(
            f"{survey}: no reflection is coherent in both shot and receiver gathers. Shots should "
            f"be at most about {velocity * period / 2:.2g} m apart; or try a lower --semblance"
        )
    picked = picked.iloc[np.sort(np.random.default_rng(0).permutation(len(picked))[:events])]
    headers = midpoints.survey.headers.iloc[midpoints.rows[picked.pop("trace")]]
    headers = headers[["file", "shot", "channel", *POSITIONS]].reset_index(drop=True)
    table = standardise(headers.join(picked.reset_index(drop=True)).assign(phase="reflection"))
    table.attrs["dropped"] = dropped
    if output is not None:
        from fbpick.report.events import slopes_figure

        write_figure(slopes_figure(picker, table), Path(output).with_suffix(".png"))
    table["time_s"] -= wavelet_delay
    if output is not None:
        write_table(table, output)
    return table
