"""Residual times of a reflection, from correlation with a pilot trace after moveout (Bevc)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

from fbpick.core.errors import InputError
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import Moveout
from fbpick.processing.shifting import shift_traces
from fbpick.processing.spectra import dominant_period
from fbpick.runtime.progress import progress
from fbpick.runtime.scratch import Scratch

_PASSES = 3


def residual_times(
    midpoints: Midpoints, moveout: Moveout, window: tuple[float, float], max_shift: float
) -> pd.DataFrame:
    """Each trace's ``lag_s`` and ``correlation``, its ``power``, and the whole ``time_s``.

    A pilot is the stack over a spread's length of midpoints, so it follows gentle structure, and
    not the anomalies. It is stacked again from the aligned traces.
    """
    inside, dt = (midpoints.times >= window[0]) & (midpoints.times <= window[1]), midpoints.dt
    if not dt <= max_shift < 0.5 * dt * inside.sum():
        raise InputError(
            f"{midpoints.survey.path}: the window must lie within the records, and the largest "
            "shift between one sample and half the window. All are in seconds"
        )
    flat, batches = Scratch(len(midpoints.cmp), inside.sum()), list(midpoints.batches())
    lags, correlation, power = np.zeros((3, len(midpoints.cmp)))
    with progress("Correlating", (_PASSES + 1) * len(batches)) as step:
        for traces in batches:
            samples = moveout.apply(midpoints, traces, midpoints.read(traces))[:, inside]
            power[traces] = np.mean(np.square(samples, dtype=float), axis=1)
            flat.put(traces, samples / (np.sqrt(inside.sum() * power[traces, None]) + 1e-30))
            step("")
        if not power.any():
            raise InputError(
                f"{midpoints.survey.path}: the window is dead, or muted by the stretch"
            )
        for _ in range(_PASSES):
            stack = np.zeros((len(midpoints.centres), inside.sum()), np.float32)
            for traces in batches:
                np.add.at(
                    stack, midpoints.cmp[traces], shift_traces(flat.get(traces), -lags[traces])
                )
            pilots = uniform_filter1d(
                stack, int(midpoints.offsets.max() / midpoints.bin_size) + 1, 0
            )
            pilots /= np.linalg.norm(pilots, axis=1, keepdims=True) + 1e-30
            for traces in batches:
                own = pilots[midpoints.cmp[traces]]
                lags[traces], correlation[traces] = best_lags(
                    flat.get(traces), own, int(max_shift / dt)
                )
                step("")
    event = midpoints.times[inside][np.abs(hilbert(pilots.mean(axis=0))).argmax()]
    velocity = moveout.at(midpoints, np.arange(len(lags)), np.array([event]))[:, 0]
    times = np.hypot(event + dt * lags, midpoints.offsets / velocity)
    period = dominant_period(pilots, dt)
    # The phase of a wavelet is blurred by noise in proportion to what does not correlate.
    sigma = period / (2 * np.pi) * np.sqrt(np.maximum(correlation, 0.1) ** -2 - 0.99) / 2
    columns = {"time_s": times, "sigma_s": sigma, "lag_s": dt * lags, "correlation": correlation}
    return pd.DataFrame(columns).round(9).assign(power=power)


def best_lags(traces: np.ndarray, pilots: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """By how many samples each trace is late, and its correlation there; 0 if at the limit."""
    length = fft.next_fast_len(traces.shape[1] + most + 1, real=True)
    products = fft.irfft(fft.rfft(traces, length) * fft.rfft(pilots, length).conj(), length)
    products = products[:, np.arange(-most - 1, most + 2)]
    best = products[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = np.take_along_axis(products, best[:, None] + [-1, 0, 1], axis=1).T
    part = np.clip(0.5 * (after - before) / (2 * peak - before - after + 1e-30), -1, 1)
    height = np.minimum(peak + 0.25 * (after - before) * part, 1)
    return best - most - 1 + part, np.where(peak >= np.maximum(before, after), height, 0)
