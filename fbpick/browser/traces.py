"""The traces of a shot or a receiver, made ready for the page to draw."""

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt

from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.io.survey import Survey

_MAX_SAMPLES = 8_000_000


def display_gather(
    survey: Survey, headers: pd.DataFrame, latest: float, low: float, high: float
) -> Gather:
    """Return some traces with unit peaks, after any zero-phase filter from ``low`` to ``high`` Hz.

    A very long record is cut, but not before the time ``latest``.
    """
    gather = _read(survey, headers, latest)
    traces = np.nan_to_num(gather.traces, posinf=0, neginf=0)
    traces /= np.abs(traces).max(axis=1, keepdims=True) + 1e-30
    traces -= np.median(traces[:, :: 1 + traces.shape[1] // 128], axis=1, keepdims=True)
    if not (0 <= low < (high or np.inf) and 0 <= max(low, high) < 0.5 / gather.dt):
        raise InputError(f"the filter's corners must be in order, and below {0.5 / gather.dt:g} Hz")
    for kind, corner in (("highpass", low), ("lowpass", high)):
        if corner:
            sos = butter(2, corner, kind, fs=1 / gather.dt, output="sos")
            traces = sosfiltfilt(sos, traces, padlen=min(traces.shape[1] - 1, 64))
    traces /= np.abs(traces).max(axis=1, keepdims=True) + 1e-30
    return Gather(traces.astype("<f4"), gather.dt, gather.first_sample)


def _read(survey: Survey, headers: pd.DataFrame, latest: float) -> Gather:
    """A receiver's traces come from many files, which need not share a time axis."""
    files = list(headers.groupby("file").indices.values())
    parts = [survey.readers.gather(headers.iloc[rows]) for rows in files]
    first, dt = min(part.first_sample for part in parts), min(part.dt for part in parts)
    recorded = round((max(part.times[-1] for part in parts) - first) / dt) + 1
    count = min(recorded, max(_MAX_SAMPLES // len(headers), int((1.5 * latest - first) / dt)))
    if len(parts) == 1:
        return Gather(parts[0].traces[:, :count], dt, first)
    times, traces = first + dt * np.arange(count), np.zeros((len(headers), count), "f4")
    for rows, part in zip(files, parts, strict=True):
        traces[rows] = [np.interp(times, part.times, trace, 0, 0) for trace in part.traces]
    return Gather(traces, dt, first)
