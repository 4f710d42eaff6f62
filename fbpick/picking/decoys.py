"""What can draw the first, coarse look at a line away from its first breaks."""

from dataclasses import replace

import numpy as np

from fbpick.core.gather import Gather
from fbpick.picking.posterior import Posterior

_BLOCKS, _LOUD = 16, 2.5
# This many samples after a run of padding show whether noise or an arrival ends it.
_PROBE = 16
_SPENT = 0.95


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


def before_the_coda(posterior: Posterior, line: Gather, period: float) -> Posterior:
    """Rule out breaks after nearly all of a trace's energy has passed.

    In a long window, the network can forget a loud arrival and pick a ripple in the quiet after it.
    """
    energy = np.cumsum(line.traces * line.traces, axis=1)
    spent = line.times[(energy >= _SPENT * energy[:, -1:]).argmax(axis=1)]
    allowed = posterior.times <= np.maximum(spent + period, posterior.start)[:, None]
    probability = (posterior.probability.astype(float) + 1e-30) * allowed
    return replace(posterior, probability=probability / probability.sum(axis=1, keepdims=True))
