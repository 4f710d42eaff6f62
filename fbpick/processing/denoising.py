"""Cleaning the first arrivals in receiver gathers, before they are picked (Law 7.1)."""

import logging

import numpy as np

from fbpick.io.survey import Survey
from fbpick.processing.coherence import CoherenceFilter, denoise_gather, strongest_velocity
from fbpick.processing.midpoints import Midpoints, signed_offsets
from fbpick.processing.spectra import survey_period
from fbpick.runtime.progress import map_with_progress
from fbpick.runtime.scratch import Scratch
from tomography.utils.arrays import group_indices, unique_rows

log = logging.getLogger(__name__)
_MIN_SHOTS = 8
# The window ends this many periods after the strongest wave reaches the farthest trace.
_WINDOW_PERIODS = 6


def denoise_survey(survey: Survey, guard: bool = True) -> Survey:
    """The survey with its early samples denoised. The samples are kept in a scratch file."""
    traces = Midpoints(survey)
    x = signed_offsets(traces.frame, traces.sources, traces.receivers)
    gathers = group_indices(unique_rows(traces.receivers)[1], x)
    if np.median([len(rows) for rows in gathers]) < _MIN_SHOTS:
        log.warning(
            f"{survey.path}: not denoised, since each receiver must record at least {_MIN_SHOTS} "
            "shots"
        )
        return survey
    period, subset = survey_period(traces, None), gathers[:: 1 + len(gathers) // 16]
    heard = ((traces.read(rows), x[rows]) for rows in subset)
    velocity = strongest_velocity(heard, traces.times, period)
    coherence = CoherenceFilter(traces.dt, period, velocity)
    scratch = Scratch(len(survey.headers), len(traces.times))

    def denoise_receiver(rows: np.ndarray) -> None:
        samples = traces.read(rows)
        if len(rows) >= _MIN_SHOTS:
            end = np.abs(x[rows]).max() / velocity + _WINDOW_PERIODS * period
            stop = np.searchsorted(traces.times, end)
            samples[:, :stop] = denoise_gather(samples[:, :stop], x[rows], coherence, guard)
        scratch.put(traces.rows[rows], samples)

    for _ in map_with_progress(denoise_receiver, gathers, "Denoising", "receivers"):
        pass
    return survey.with_samples(scratch)
