"""Finding a record's own time scales: where its arrivals lie, and their period."""

from dataclasses import replace

import numpy as np

from fbpick.core.gather import Gather
from fbpick.picking.classical import aic_onsets
from fbpick.picking.panel import cut_panel

_SPECTRUM_SAMPLES = 64
_PERIODS_MEASURED = 2.5
_ENERGY_RISE = 16
_SPIKE_SAMPLES = 12


def normalise_gather(gather: Gather) -> tuple[Gather, np.ndarray]:
    """The gather with unit peaks and no DC level, and a mask of its dead traces.

    Most of a long pre-trigger recording is dropped.
    """
    skip, order = used_samples(gather)
    traces = np.ascontiguousarray(_finite(gather.traces[:, skip:])[:, order])
    dead = traces.max(axis=1) == traces.min(axis=1)
    traces = traces - traces.mean(axis=1, keepdims=True, dtype=float).astype(np.float32)
    traces /= np.where(dead, np.inf, np.abs(traces).max(axis=1)).astype(np.float32)[:, None]
    return replace(gather, traces=traces, first_sample=gather.first_sample + skip * gather.dt), dead


def used_samples(gather: Gather) -> tuple[int, np.ndarray | slice]:
    """How many early samples `normalise_gather` drops, and which of the rest it takes for each.

    A peak that most traces have at time zero is cross-talk, and not a wave. Zeros would end in a
    false onset, so it is replaced by the noise that follows it.
    """
    before_shot = int(np.clip(-gather.first_sample / gather.dt, 0, gather.traces.shape[1] - 1))
    skip = max(before_shot - max(200, int(0.05 / gather.dt)), 0)
    traces, shot_sample = _finite(gather.traces[:, skip:]), before_shot - skip
    count = traces.shape[1]
    baseline = np.median(traces[:, :: max(count // 64, 1)], axis=1, keepdims=True)
    peaks = np.abs(traces - baseline).argmax(axis=1)[traces.max(axis=1) != traces.min(axis=1)]
    n_spiked = (np.abs(peaks - shot_sample) <= _SPIKE_SAMPLES // 3).sum()
    if count <= 8 * _SPIKE_SAMPLES or n_spiked <= 0.6 * len(peaks):
        return skip, slice(None)
    order = np.arange(count)
    spike = order[max(shot_sample - _SPIKE_SAMPLES, 0) : shot_sample + _SPIKE_SAMPLES]
    spike[:] = np.minimum(2 * spike[-1] + 1 - spike, count - 1)
    return skip, order


def _finite(traces: np.ndarray) -> np.ndarray:
    traces = np.asarray(traces, np.float32)
    return traces if np.isfinite(traces).all() else np.nan_to_num(traces, nan=0, posinf=0, neginf=0)


def strong_arrivals(gather: Gather) -> np.ndarray:
    """For each trace of a normalised gather, a sample just after its first strong arrival."""
    after_shot = np.abs(gather.traces) * (gather.times >= 0)
    first_strong = (after_shot >= 0.7 * after_shot.max(axis=1, keepdims=True)).argmax(axis=1)
    return first_strong + np.maximum(first_strong // 8, 8)


def rough_onsets(gather: Gather, after_padding: bool = False) -> np.ndarray:
    """Times that are at the first break, or at a stronger arrival after it.

    AIC finds the largest rise in energy, which is often the ground roll. So it looks again at what
    came before, for as long as that too begins with a much quieter stretch. The end of
    any padding is the largest rise of all, but on a record with no noise it is the break itself.
    """
    starts = (gather.traces != gather.traces[:, :1]).argmax(axis=1) * after_padding
    onsets = aic_onsets(gather.traces, strong_arrivals(gather), starts * (starts > 1))
    energy = np.cumsum((gather.traces - gather.traces[:, :8].mean(axis=1, keepdims=True)) ** 2, 1)
    rows, shot_sample = np.arange(len(gather)), max(-gather.first_sample / gather.dt, 0)
    for _ in range(2):
        stops = np.clip(onsets.astype(int), 1, energy.shape[1] - 1)
        earlier = aic_onsets(gather.traces, stops, starts * (starts > 1))
        split = earlier.astype(int)
        before = energy[rows, split] / (split + 1)
        after = (energy[rows, stops] - energy[rows, split]) / np.maximum(stops - split, 1)
        distinct = (split > shot_sample + 0.02 * stops) & (split < 0.8 * stops) & (split >= 8)
        onsets = np.where(distinct & (after > _ENERGY_RISE * before), earlier, onsets)
    return gather.first_sample + gather.dt * onsets


def half_energy_times(gather: Gather) -> np.ndarray:
    """When half of each trace's energy has passed. No brief spike or burst moves that far."""
    energy = np.cumsum(np.minimum(np.abs(gather.traces), 0.3) ** 2, axis=1)
    return gather.times[(energy >= 0.5 * energy[:, -1:]).argmax(axis=1)]


def dominant_period(gather: Gather, onsets: np.ndarray, guess: float | None = None) -> float:
    """The median period of the waves that follow the given onsets.

    The window has to span a few periods, so window and period are found together.
    """
    known = np.flatnonzero(np.isfinite(onsets))
    subset = known[np.linspace(0, len(known) - 1, min(len(known), 48)).astype(int)]
    gather, onsets = gather.take(subset), onsets[subset]
    shortest = 3 * gather.dt
    longest = max(gather.dt * gather.traces.shape[1] / 4, shortest)
    period = guess or float(np.median(onsets)) / 2
    period = float(np.clip(period, min(8 * gather.dt, longest), longest))
    taper = np.sin(np.pi * (np.arange(_SPECTRUM_SAMPLES) + 0.5) / _SPECTRUM_SAMPLES) ** 0.7
    ahead = np.minimum(np.arange(_SPECTRUM_SAMPLES) + 14, _SPECTRUM_SAMPLES - 1)
    for _ in range(8):
        dt = _PERIODS_MEASURED * period / _SPECTRUM_SAMPLES
        windows = cut_panel(gather, onsets - 0.25 * period, dt, _SPECTRUM_SAMPLES).traces
        windows = windows - windows[:, :4].mean(axis=1, keepdims=True)
        # Louder and slower waves follow the first arrival, and must not decide its period.
        envelope = np.maximum.accumulate(np.abs(windows), axis=1)
        envelope = np.maximum(envelope[:, ahead], 1e-2 * envelope[:, -1:]) + 1e-30
        windows = windows / envelope
        windows = (windows - windows.mean(axis=1, keepdims=True)) * taper
        power = np.abs(np.fft.rfft(windows, 4 * _SPECTRUM_SAMPLES))[:, 1:] ** 2
        power = power[power.any(axis=1)]
        if len(power) == 0:
            break
        weights = (power / power.max(axis=1, keepdims=True)) ** 2
        log_frequency = np.log(np.fft.rfftfreq(4 * _SPECTRUM_SAMPLES, dt)[1:])
        estimate = np.exp(-np.median(weights @ log_frequency / weights.sum(axis=1)))
        previous, period = period, float(np.clip(estimate, shortest, longest))
        if abs(np.log(period / previous)) < 0.03:
            break
    return period
