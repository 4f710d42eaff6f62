"""Synthetic lines with field noise on them, for validation and tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fbpick.picking.panel import cut_panel
from training.lines import LabelledLine
from training.transforms import AmbientNoise, Sample


def with_noise(rng: Generator, line: LabelledLine, level: float | np.ndarray) -> LabelledLine:
    """Add ambient noise whose RMS is ``level`` times the size of each first arrival."""
    gather = line.gather
    amplitude = np.abs(cut_panel(gather, line.times, line.period / 12, 12).traces).max(axis=1)
    count, recorded = len(gather), np.ones(gather.traces.shape, bool)
    start = np.full(count, gather.first_sample)
    sample = Sample(
        gather.traces.astype(float),
        start,
        gather.dt,
        line.times,
        line.period,
        gather.offsets,
        recorded,
        np.ones(count, bool),
        level * amplitude,
        line.clean,
    )
    gather = replace(gather, traces=AmbientNoise()(sample, rng).traces.astype(np.float32))
    return replace(line, gather=gather, clean=False)
