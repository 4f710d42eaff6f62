"""Residual times of a reflection, from correlation with a pilot trace after moveout (Bevc)."""

import numpy as np
import pandas as pd
import scipy  # It loads scipy.signal, which is slow, only when that is used.
from scipy import fft
from scipy.ndimage import uniform_filter1d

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
    """Each trace's ``lag_s`` and ``correlation``, its ``power``, and its total ``time_s``.

    A pilot trace is the stack over one spread length of midpoints, so it follows gentle structure
    but not the anomalies. Each pass stacks it again from the aligned traces.
    """
    in_window, dt = (midpoints.times >= window[0]) & (midpoints.times <= window[1]), midpoints.dt
    if not dt <= max_shift < 0.5 * dt * in_window.sum():
        raise InputError(
            f"{midpoints.survey.path}: the window must lie within the records, and the largest "
            "shift (--max-shift) must be between one sample and half the window. Both are in "
            "seconds"
        )
    count, most = in_window.sum(), int(max_shift / dt)
    bins_per_spread = int(midpoints.offsets.max() / midpoints.bin_size) + 1
    corrected, batches = Scratch(len(midpoints.cmp), count), list(midpoints.batches())
    lags, correlation, power = np.zeros((3, len(midpoints.cmp)))
    with progress("Correlating", (_PASSES + 1) * len(batches)) as step:
        for traces in batches:
            samples = moveout.apply(midpoints, traces, midpoints.read(traces))[:, in_window]
            power[traces] = np.mean(np.square(samples, dtype=float), axis=1)
            corrected.put(traces, samples / (np.sqrt(count * power[traces, None]) + 1e-30))
            step("")
        if not power.any():
            raise InputError(
                f"{midpoints.survey.path}: the window is dead, or removed by the stretch mute; "
                "check --window and --stretch"
            )
        for _ in range(_PASSES):
            stack = np.zeros((len(midpoints.centres), count), np.float32)
            for traces in batches:
                aligned = shift_traces(corrected.get(traces), -lags[traces])
                np.add.at(stack, midpoints.cmp[traces], aligned)
            pilots = uniform_filter1d(stack, bins_per_spread, 0)
            pilots /= np.linalg.norm(pilots, axis=1, keepdims=True) + 1e-30
            for traces in batches:
                own = pilots[midpoints.cmp[traces]]
                lags[traces], correlation[traces] = best_lags(corrected.get(traces), own, most)
                step("")
    event_time = midpoints.times[in_window][
        np.abs(scipy.signal.hilbert(pilots.mean(axis=0))).argmax()
    ]
    velocity = moveout.at(midpoints, np.arange(len(lags)), np.array([event_time]))[:, 0]
    times = np.hypot(event_time + dt * lags, midpoints.offsets / velocity)
    period = dominant_period(pilots, dt)
    # Noise perturbs a wavelet's phase in proportion to the uncorrelated part of the trace.
    sigma = period / (2 * np.pi) * np.sqrt(np.maximum(correlation, 0.1) ** -2 - 0.99) / 2
    columns = {"time_s": times, "sigma_s": sigma, "lag_s": dt * lags, "correlation": correlation}
    return pd.DataFrame(columns).round(9).assign(power=power)


def best_lags(traces: np.ndarray, pilots: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's lag behind its pilot, in samples, and the correlation at that lag.

    The correlation is 0 if its peak lies beyond the largest lag, ``most``.
    """
    length = fft.next_fast_len(traces.shape[1] + most + 1, real=True)
    correlations = fft.irfft(fft.rfft(traces, length) * fft.rfft(pilots, length).conj(), length)
    correlations = correlations[:, np.arange(-most - 1, most + 2)]
    best = correlations[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = np.take_along_axis(correlations, best[:, None] + [-1, 0, 1], axis=1).T
    fraction = np.clip(0.5 * (after - before) / (2 * peak - before - after + 1e-30), -1, 1)
    height = np.minimum(peak + 0.25 * (after - before) * fraction, 1)
    return best - most - 1 + fraction, np.where(peak >= np.maximum(before, after), height, 0)
