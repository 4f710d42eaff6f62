"""Synthetic lines with field noise on them, for validation and tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fbpick.picking.panel import cut
from training.augment import Example, ambient
from training.shots import LabelledLine


def with_noise(rng: Generator, line: LabelledLine, level: float | np.ndarray) -> LabelledLine:
    """Add ambient noise whose RMS is ``level`` times the size of each first arrival."""
    gather = line.gather
    size = np.abs(cut(gather, line.times, line.period / 12, 12).traces).max(axis=1)
    example = Example(
        gather.traces.astype(float),
        np.broadcast_to(gather.times / gather.dt, gather.traces.shape),
        line.times / gather.dt,
        line.period / gather.dt,
        level * size,
        np.ones(len(gather), bool),
    )
    ambient(rng, example)
    gather = replace(gather, traces=example.traces.astype(np.float32))
    return replace(line, gather=gather, clean=False)
