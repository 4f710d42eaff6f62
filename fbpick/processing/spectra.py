"""The frequency content of traces."""

import numpy as np
from scipy import fft

from fbpick.core.errors import InputError
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import agc

_MAX_TRACES = 400


def dominant_period(traces: np.ndarray, dt: float) -> float:
    """The period at the centroid of the squared power spectrum, or NaN for dead traces.

    Broadband noise hardly moves that centroid.
    """
    traces = agc(traces - np.median(traces, axis=1, keepdims=True))
    power = np.mean(np.abs(fft.rfft(traces)) ** 2, axis=0, dtype=float) ** 2
    if not power[1:].any():
        return np.nan
    return float(power[1:].sum() / (power @ fft.rfftfreq(traces.shape[1], dt)))


def survey_period(midpoints: Midpoints, frequency: float | None) -> float:
    """The period of a ``frequency`` that was given, or else the dominant one of some traces."""
    if frequency is not None:
        if not 0 < frequency < 0.5 / midpoints.dt:
            raise InputError(f"the frequency must be between 0 and {0.5 / midpoints.dt:g} Hz")
        return 1 / frequency
    subset = np.sort(np.random.default_rng(0).permutation(len(midpoints.rows))[:_MAX_TRACES])
    period = dominant_period(midpoints.read(subset), midpoints.dt)
    if np.isnan(period):
        raise InputError(f"{midpoints.survey.path}: its traces are dead")
    return period
