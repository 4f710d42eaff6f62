"""Filters that act on traces as they are read: correlation with a sweep, notches, a band-pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import fft

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.io.records.record import Record

_BUTTERWORTH_ORDER = 4
# The taper at each end of a linear sweep, as a share of its length, unless it is given.
_TAPER_SHARE = 0.05
# A pilot trace's sweep has ended where it stays under this share of its peak.
_PILOT_END = 0.02
# Mains wanders by about this share of its frequency. The hum's amplitude and phase may follow it.
_HUM_DRIFT, _HUM_PASSES = 0.004, 4
_MIN_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class FilteredReader:
    """A record's ``read``, followed by the filters.

    Attributes
    ----------
    pilots : numpy.ndarray or None
        For each trace, the trace that holds its shot's sweep.
    """

    read: Callable[[np.ndarray], np.ndarray]
    reading: Read
    dt: float
    n_samples: int
    pilots: np.ndarray | None

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        traces, reading = np.nan_to_num(self.read(rows), posinf=0, neginf=0), self.reading
        # A constant trace is dead, and must not gain the rounding errors of a live one.
        dead = np.ptp(traces, axis=1) == 0
        traces = remove_hum(traces, self.dt, reading.notch) if reading.notch else traces
        if self.pilots is not None:
            distinct, index = np.unique(self.pilots[rows], return_inverse=True)
            traces = correlate(traces, np.nan_to_num(self.read(distinct))[index])
        elif reading.sweep is not None:
            traces = correlate(traces, linear_sweep(self.dt, *reading.sweep)[None])
        if reading.band_pass is not None:
            low, high = reading.band_pass
            traces = band_pass(traces, self.dt, low, high, reading.zero_phase)
        return np.where(dead[:, None], 0, traces[:, : self.n_samples]).astype(np.float32)


def with_filters(record: Record, reading: Read) -> Record:
    """The record with the filters that the options ask for. Correlation shortens its traces."""
    if not reading.has_filters:
        return record
    dt, headers, pilots = record.dt, record.headers, None
    if headers["dt_s"].nunique() > 1:
        raise InputError(
            f"{record.path}: its traces have different sample intervals, so they cannot be filtered"
        )
    swept = (reading.sweep or ())[:2]
    highest = max([0.0, *(reading.band_pass or ()), *(reading.notch or ()), *swept])
    if highest >= 0.5 / dt:
        raise InputError(
            f"{record.path}: the filter or sweep frequency of {highest:g} Hz must be below the "
            f"record's Nyquist frequency, {0.5 / dt:g} Hz"
        )
    sweep_samples = 1 if reading.sweep is None else len(linear_sweep(dt, *reading.sweep))
    if reading.pilot is not None:
        pilots = _pilot_rows(record, reading.pilot)
        pilot = np.abs(np.nan_to_num(record.read(pilots[:1])[0]))
        sweep_samples = len(pilot) - int(np.argmax(pilot[::-1] > _PILOT_END * pilot.max()))
        is_pilot = pilots == np.arange(len(pilots))
        headers = headers.assign(auxiliary=headers["auxiliary"] | is_pilot)
    n_samples = record.n_samples - sweep_samples + 1
    if n_samples < _MIN_SAMPLES and sweep_samples > 1:
        raise InputError(
            f"{record.path}: the sweep lasts {dt * sweep_samples:g} s, but the traces last only "
            f"{dt * record.n_samples:g} s. Are they correlated already, or is --sweep or --pilot "
            "wrong?"
        )
    read = FilteredReader(record.read, reading, dt, n_samples, pilots)
    return replace(record, read=read, n_samples=n_samples, headers=headers, unfiltered=record.read)


def _pilot_rows(record: Record, channel: int) -> np.ndarray:
    rows = pd.Series(np.arange(len(record.headers)))
    shots = rows.groupby(record.headers["shot"].to_numpy(), dropna=False)
    if channel > shots.size().min():
        raise InputError(
            f"{record.path}: there is no channel {channel} to use as the pilot sweep; check --pilot"
        )
    return shots.transform(lambda own: own.iloc[channel - 1]).to_numpy()


def linear_sweep(
    dt: float, start: float, end: float, length: float, taper: float | None = None
) -> np.ndarray:
    """A sine whose frequency runs from ``start`` to ``end``, with cosine tapers at both ends."""
    time = dt * np.arange(round(length / dt) + 1)
    taper = _TAPER_SHARE * length if taper is None else taper
    ramp = np.clip(np.minimum(time, length - time) / max(taper, 1e-12), 0, 1)
    phase = 2 * np.pi * time * (start + (end - start) * time / (2 * length))
    return np.sin(np.pi / 2 * ramp) ** 2 * np.sin(phase)


def correlate(traces: np.ndarray, sweeps: np.ndarray) -> np.ndarray:
    """Each trace's correlation with its sweep. A copy of the sweep becomes a peak of 1."""
    count, sweeps = traces.shape[1], sweeps.astype(float)
    length = fft.next_fast_len(count + sweeps.shape[1], real=True)
    sweeps = sweeps / (np.square(sweeps).sum(axis=1, keepdims=True) + 1e-300)
    return fft.irfft(fft.rfft(traces, length) * fft.rfft(sweeps, length).conj(), length)[:, :count]


def band_pass(
    traces: np.ndarray, dt: float, low: float, high: float, zero_phase: bool = False
) -> np.ndarray:
    """A Butterworth filter. A corner of 0 is left open."""
    from scipy import signal

    corners = [(corner, kind) for corner, kind in ((low, "high"), (high, "low")) if corner]
    sections = np.vstack(
        [signal.butter(_BUTTERWORTH_ORDER, *corner, fs=1 / dt, output="sos") for corner in corners]
    )
    if zero_phase:
        return signal.sosfiltfilt(sections, traces, padlen=traces.shape[1] - 1, padtype="even")
    # Starting from the trace's own level keeps an offset from ringing like an arrival.
    level = np.median(traces[:, :_MIN_SAMPLES], axis=1)[None, :, None]
    return signal.sosfilt(sections, traces, zi=signal.sosfilt_zi(sections)[:, None] * level)[0]


def remove_hum(traces: np.ndarray, dt: float, frequencies: Sequence[float]) -> np.ndarray:
    """Subtract the sines that fit each trace best where it is quiet.

    A recursive notch rings at the start of a trace and after each arrival, and that would be
    picked. These weights leave the arrivals out of the fit, so they come through unchanged.
    """
    from scipy.ndimage import uniform_filter1d

    count = traces.shape[1]
    phase = 2 * np.pi * dt * np.outer(np.arange(count), frequencies)
    degree = min(2 + int(np.pi * _HUM_DRIFT * max(frequencies) * dt * count), 8)
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree)
    sines = np.hstack([np.cos(phase), np.sin(phase)])
    basis = np.column_stack([(sines[:, :, None] * drift[:, None]).reshape(count, -1), drift[:, 0]])
    width, cleaned = max(round(1 / (dt * min(frequencies))), 1), traces.astype(float)
    for trace in cleaned:
        residual = trace - np.median(trace)
        for _ in range(_HUM_PASSES):
            power = np.maximum(uniform_filter1d(residual**2, width), 0)
            weighted = basis.T / (power + np.quantile(power, 0.1) + 1e-9 * power.max() + 1e-300)
            fitted = np.linalg.lstsq(weighted @ basis, weighted @ trace)[0]
            residual = trace - basis @ fitted
        trace[:] = residual + fitted[-1]
    return cleaned
