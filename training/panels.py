"""From a labelled line to a sample, and from that to what the network and the loss take."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.ndimage import median_filter

from fbpick.picking.card import ModelCard
from fbpick.picking.inputs import SOUND_IN_AIR, input_channels
from fbpick.picking.panel import Panel, cut_panel, moveout
from training.lines import LabelledLine
from training.randomness import log_uniform, smooth_noise
from training.transforms.sample import Sample, fill_unlabelled

# The level of added noise, relative to the first arrival, unless a transform draws other levels.
_NOISE_LEVEL = 0.1
_MISLED_SHARE = 0.1


def draw_sample(rng: Generator, line: LabelledLine, n_samples: int, flat: bool) -> Sample:
    """Cut a window from a line, read from either end. A ``flat`` one follows the first breaks."""
    if rng.random() < 0.5:
        line = line.take(np.arange(len(line.times))[::-1])
    times = fill_unlabelled(line.times)
    panel = _cut_window(rng, line, times, n_samples, flat)
    arrival = cut_panel(line.gather, times, line.period / 12, 12).traces
    amplitude = median_filter(np.ptp(arrival, axis=1) / 1.5, 5, mode="mirror")
    amplitude = np.maximum(amplitude, 1e-3 * np.abs(panel.traces).max(axis=1) + 1e-30)
    return Sample(
        traces=panel.traces / amplitude[:, None],
        start=panel.start,
        dt=panel.dt,
        labels=line.times,
        period=line.period,
        offsets=panel.offsets,
        recorded=panel.recorded,
        has_signal=np.asarray(arrival.any(axis=1) | panel.traces.any(axis=1)),
        noise_level=np.full(len(times), _NOISE_LEVEL),
        synthetic=line.clean,
        cues=line.cues,
    )


def encode(sample: Sample, n_traces: int) -> dict[str, np.ndarray]:
    """Return the arrays of a `PanelDataset` item, padded with unlabelled traces to ``n_traces``."""
    target, signal = sample.target, sample.has_signal
    # A dead trace keeps its label, to be picked from its neighbours. A misfire has none.
    inside = (target >= 0) & (target <= sample.shape[1] - 1) & signal.any()
    traces = sample.traces * sample.recorded
    inputs = input_channels(
        Panel(traces, sample.recorded, sample.start, sample.dt, sample.offsets), sample.cues
    )
    missing = n_traces - len(target)

    def padded(values: np.ndarray, blank: float) -> np.ndarray:
        return np.pad(values.astype(np.float32), (0, missing), constant_values=blank)

    return {
        "inputs": np.pad(inputs, ((0, 0), (0, missing), (0, 0))),
        "target": padded(np.where(inside, target, np.nan), np.nan),
        "width": padded(np.full(len(target), max(0.025 * (sample.period / sample.dt), 0.55)), 1.0),
        "signal": padded(np.where(np.isnan(target) & signal, np.nan, inside & signal), np.nan),
    }


def _cut_window(
    rng: Generator, line: LabelledLine, times: np.ndarray, n_samples: int, flat: bool
) -> Panel:
    """Cut a panel as picking does, with the errors that its first guesses can have."""
    n, period = len(times), line.period
    if not flat:
        begin = max(line.gather.first_sample, 0.0) - period * rng.uniform(0.5, 2)
        span = times.max() + 3 * period - begin
        dt = np.clip(span / n_samples, period / log_uniform(rng, 6, 20), period / 4)
        if rng.random() < _MISLED_SHARE:
            # A burst or an air wave suggested a short period, and an early end.
            return cut_panel(line.gather, np.full(n, begin), dt / rng.uniform(1, 4), n_samples)
        begin = max(begin, begin + span - dt * n_samples)
        return cut_panel(line.gather, np.full(n, begin), dt, n_samples)
    dt = period / (ModelCard.samples_per_period * np.exp(np.clip(rng.normal(0, 0.3), -0.8, 0.8)))
    errors = log_uniform(rng, 0.04, 0.7) * smooth_noise(rng, n, rng.uniform(4, 20))
    if rng.random() < 0.55:
        # A guess strays where the breaks fade. The network must not take it for their shape.
        far = (times - times.min()) / max(np.ptp(times), 1e-9)
        edge = rng.uniform(0.2, 0.95)
        errors += rng.normal(0.3, 0.9) * np.clip(
            (far - edge) / (1 - edge) * rng.uniform(1, 3), 0, 1
        )
    guess = times + period * errors
    if rng.random() < _MISLED_SHARE:
        # It may follow another event altogether: the air wave, the ground roll or a burst.
        air = guess if (x := line.gather.offsets) is None else x / SOUND_IN_AIR
        others = air, guess * rng.uniform(1.3, 3.5), np.full(n, rng.uniform(0, times.max()))
        guess = np.minimum(others[rng.integers(3)], line.gather.times[-1] - 2 * period)
    lead = n_samples * rng.uniform(0.33, 0.62) * dt
    return cut_panel(line.gather, moveout(guess, period) - lead, dt, n_samples)
