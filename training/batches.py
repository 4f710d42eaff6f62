"""Batches of training panels. Each is a function of the seed and its number alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import median_filter
from torch.utils.data import Dataset

from fbpick.picking.inputs import features
from fbpick.picking.neural import WINDOW
from fbpick.picking.panel import Panel, cut, moveout
from training.augment import Example, augment, noise_levels
from training.draws import log_uniform, wander
from training.shots import LabelledLine

# Takes the number of traces, and the periods wanted after the last first break.
Source = Callable[[Generator, int, float], LabelledLine]
Batch = dict[str, np.ndarray]

# Traces, samples, whether flattened, and share: the panels that picking will ask about.
_SHAPES = (
    (24, WINDOW, True, 0.40),
    (48, WINDOW, True, 0.30),
    (12, WINDOW, True, 0.04),
    (24, WINDOW, False, 0.10),
    (32, 320, False, 0.10),
    (24, 576, False, 0.06),
)


class Batches(Dataset[Batch]):
    """Batches drawn from weighted sources of labelled lines.

    Args:
        numbers: Which batches of the seed's endless sequence this holds.
        traces: About how many traces make a batch.
    """

    def __init__(
        self, sources: Sequence[tuple[Source, float]], numbers: range, traces: int, seed: int
    ) -> None:
        self.sources = [source for source, _ in sources]
        self.shares = np.array([share for _, share in sources]) / sum(s for _, s in sources)
        self.numbers, self.traces, self.seed = numbers, traces, seed

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> Batch:
        rng = np.random.default_rng([self.seed, self.numbers[index]])
        n_traces, n_samples, flat, _ = _SHAPES[rng.choice(len(_SHAPES), p=[s[3] for s in _SHAPES])]
        count = max(round(self.traces * WINDOW / (n_traces * n_samples)), 2)
        examples = []
        for choice in rng.choice(len(self.sources), count, p=self.shares):
            line = self.sources[choice](rng, n_traces, 11.0 if flat else n_samples / 9)
            examples.append(_padded(_example(rng, line, n_samples, flat), n_traces))
        return {name: np.stack([example[name] for example in examples]) for name in examples[0]}


def crop(rng: Generator, line: LabelledLine, n_traces: int) -> LabelledLine:
    """A run of traces about a labelled one, sometimes skipping every other."""
    stride = 2 if len(line.times) >= 40 and rng.random() < 0.25 else 1
    anchor = rng.choice(np.flatnonzero(np.isfinite(line.times)))
    rows = np.arange(anchor % stride, len(line.times), stride)
    first = np.clip(anchor // stride - rng.integers(n_traces), 0, max(len(rows) - n_traces, 0))
    return line.take(rows[first : first + n_traces])


def _example(rng: Generator, line: LabelledLine, n_samples: int, flat: bool) -> Batch:
    if rng.random() < 0.5:
        line = line.take(np.arange(len(line.times))[::-1])
    labelled = np.isfinite(line.times)
    times = np.interp(np.arange(len(labelled)), np.flatnonzero(labelled), line.times[labelled])
    panel = _window(rng, line, times, n_samples, flat)

    period, samples, breaks = line.period / panel.dt, panel.times / panel.dt, times / panel.dt
    arrival = cut(line.gather, times, line.period / 12, 12).traces
    size = median_filter(np.ptp(arrival, axis=1) / 1.5, 5, mode="mirror")
    size = np.maximum(size, 1e-3 * np.abs(panel.traces).max(axis=1) + 1e-30)
    noise = noise_levels(rng, breaks, worst=0.7 if line.clean else 0.25)
    alive = np.asarray(panel.traces.any(axis=1))
    example = Example(panel.traces / size[:, None], samples, breaks, period, noise, alive)
    augment(rng, example, severity=1.0 if line.clean else 0.5)

    target = (line.times - panel.start) / panel.dt
    inside = (target >= 0) & (target <= n_samples - 1) & example.signal.any()
    panel = _misreported(rng, replace(panel, traces=example.traces * panel.recorded), line.period)
    return {
        "inputs": features(panel),
        "target": np.where(inside, target, np.nan).astype(np.float32),
        "width": np.full(len(target), max(0.025 * period, 0.55), np.float32),
        "signal": np.where(inside | ~example.signal, example.signal, np.nan).astype(np.float32),
    }


def _window(
    rng: Generator, line: LabelledLine, times: np.ndarray, n_samples: int, flat: bool
) -> Panel:
    """Cut a panel as picking does, with the errors that its first guesses can have."""
    n = len(times)
    if not flat:
        begin = max(line.gather.first_sample, 0.0) - line.period * rng.uniform(0.5, 2)
        span = times.max() + 3 * line.period - begin
        dt = np.clip(span / n_samples, line.period / log_uniform(rng, 6, 20), line.period / 4)
        begin = max(begin, begin + span - dt * n_samples)
        return cut(line.gather, np.full(n, begin), dt, n_samples)
    dt = line.period / (23 * np.exp(np.clip(rng.normal(0, 0.33), -0.8, 0.8)))
    guess = times + line.period * log_uniform(rng, 0.05, 0.8) * wander(rng, n, rng.uniform(4, 16))
    if rng.random() < 0.3:
        guess += (
            line.period
            * rng.normal(0.6, 0.8)
            * (np.arange(n) > rng.integers(n))[:: rng.choice([-1, 1])]
        )
    lead = n_samples * rng.uniform(0.28, 0.68) * dt
    return cut(line.gather, moveout(guess, line.period) - lead, dt, n_samples)


def _misreported(rng: Generator, panel: Panel, period: float) -> Panel:
    """Headers can lack the geometry, have it wrong, or come with a mistimed trigger."""
    chance = rng.random()
    offsets = panel.offsets
    if chance < 0.2 or offsets is None:
        panel = replace(panel, offsets=None)
    elif chance < 0.23:
        panel = replace(panel, offsets=offsets * log_uniform(rng, 0.3, 3.3))
    elif chance < 0.25:
        panel = replace(panel, offsets=np.abs(offsets[::-1] - rng.choice(offsets)))
    if rng.random() < 0.08:
        panel = replace(panel, start=panel.start + rng.normal(0.1, 0.5) * period)
    return panel


def _padded(example: Batch, n_traces: int) -> Batch:
    missing = n_traces - len(example["target"])
    if missing == 0:
        return example
    blanks = {"target": np.nan, "signal": np.nan, "width": 1.0}
    padded = {k: np.pad(example[k], (0, missing), constant_values=v) for k, v in blanks.items()}
    return {"inputs": np.pad(example["inputs"], ((0, 0), (0, missing), (0, 0))), **padded}
