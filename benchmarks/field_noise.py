"""Burying a labelled survey's far breaks in noise that another survey recorded."""

from dataclasses import replace

import numpy as np

import fbpick
from fbpick.picking.panel import cut_panel


def noise_before_shots(donor):
    """What a survey with a long pre-trigger recorded before each shot."""
    return [replace(g, traces=g.traces[:, g.times < -0.01]) for g in fbpick.Survey(donor)]


def buried(survey, times, noises, ratio, seed=0):
    """The survey's gathers with noise of one level throughout, so near traces stay clean.

    ``times`` has a label or NaN for each row. The ``ratio`` is that of the peak in the 10 ms after
    the farthest third of the labels to the noise's RMS.
    """
    rng, shots, peaks = np.random.default_rng(seed), list(survey), []
    for shot, labels in zip(shots, np.split(times, np.cumsum([*map(len, shots)])), strict=False):
        peaks += [
            *np.abs(shot.traces * (abs(shot.times - labels[:, None] - 0.005) <= 0.005)).max(1)
        ]
    offsets = np.where(np.isfinite(times), np.hstack([shot.offsets for shot in shots]), np.nan)
    level = np.median(np.array(peaks)[offsets >= np.nanquantile(offsets, 2 / 3)]) / ratio
    for shot in shots:
        used = (shot.times >= -0.02) & (shot.times <= 2 * np.nanmax(times) + 0.05)
        noise = noises[rng.integers(len(noises))]
        samples = noise.traces - noise.traces.mean(axis=1, keepdims=True)
        samples /= np.median(samples.std(axis=1))
        # The noise is mirrored until it covers the shot, wherever it starts.
        samples = np.pad(
            samples, [(0, len(shot)), (0, int(used.sum() * shot.dt / noise.dt))], "reflect"
        )
        start = np.full(len(shot), rng.uniform(0, np.ptp(noise.times)))
        added = cut_panel(fbpick.Gather(samples[: len(shot)], noise.dt), start, shot.dt, used.sum())
        traces = shot.traces[:, used] + level * added.traces
        yield replace(shot, traces=traces, first_sample=shot.times[used][0])
