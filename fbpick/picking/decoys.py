"""What can draw the first, coarse look at a line away from its first breaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import grey_opening

from fbpick.core.gather import Gather

_BLOCKS, _LOUD = 16, 2.5
# This many samples after a run of padding show whether noise or an arrival ends it.
_PROBE = 16
# A run of up to this many traces is no first break if it lies this many periods behind both sides.
_SPIKE_TRACES, _SPIKE_PERIODS = 6, 3


def has_burst(line: Gather) -> np.ndarray:
    """Which traces are much louder at some time than at most others, as steady noise is not."""
    length = line.traces.shape[1] // _BLOCKS
    blocks = line.traces[:, : _BLOCKS * length].reshape(len(line), _BLOCKS, length)
    power = np.sort(np.einsum("tbs,tbs->tb", blocks, blocks), axis=1)
    return power[:, -1] > _LOUD**2 * power[:, _BLOCKS // 4]


def fill_padding(line: Gather) -> Gather:
    """Carry each trace's noise back over any padding or mute, whose end would look like a break.

    A noise-free record is left alone. Its silence ends in an arrival, which rises from nothing and
    is alike on neighbouring traces.
    """
    starts = (line.traces != line.traces[:, :1]).argmax(axis=1)
    padded = np.flatnonzero((starts >= _PROBE // 2) & (starts < line.traces.shape[1] - _PROBE))
    if len(padded) < max(len(line) / 3, 3):
        return line
    traces = line.traces[padded] - line.traces[padded, :1]
    probes = np.take_along_axis(traces, starts[padded, None] + np.arange(_PROBE), axis=1)
    level = np.sqrt(np.mean(probes**2, axis=1)) + 1e-30
    probes = probes / level[:, None]
    sudden, faint = np.median(np.abs(probes[:, 0])) > 0.35, np.median(level) < 0.2
    if not (sudden and faint and abs(np.mean(probes[1:] * probes[:-1])) < 0.4):
        return line
    filled = line.traces.copy()
    for row, trace, quiet in zip(padded, traces, 4 * level, strict=True):
        start = starts[row]
        length = max(int(0.8 * np.argmax(np.abs(trace[start:]) > quiet)), _PROBE)
        noise = filled[row, start : start + length]
        filled[row, :start] = np.pad(noise, (start, 0), "reflect")[:start]
    return replace(line, traces=filled)


def without_late_spikes(times: np.ndarray, period: float, offsets: np.ndarray | None) -> np.ndarray:
    """Bring a few very late times back to their neighbours', as where a hammer has bounced."""
    size = _SPIKE_TRACES + 1
    padded = np.pad(times, size, "edge")
    # Times may rightly climb to the end of a line, unless that is where the shot is.
    if offsets is not None and offsets.argmin() in (0, len(times) - 1):
        end = slice(size) if offsets.argmin() == 0 else slice(-size, None)
        padded[end] = np.pad(times, size, "reflect")[end]
    floor = grey_opening(padded, size)[size:-size]
    return np.where(times - floor > _SPIKE_PERIODS * period, floor, times)
