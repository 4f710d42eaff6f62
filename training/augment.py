"""What the field does to a record: noise and faults, added to a panel in place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from training.draws import band_noise, log_uniform, wander


@dataclass(eq=False)
class Example:
    """A panel on its way into a batch. Times are in samples.

    Attributes:
        traces: Scaled so that the first arrivals have a size of about 1.
        times: Of every sample, after the shot.
        breaks: The first break of each trace, after the shot.
        noise: The noise level of each trace.
        signal: Which traces still hold the shot's signal.
    """

    traces: np.ndarray
    times: np.ndarray
    breaks: np.ndarray
    period: float
    noise: np.ndarray
    signal: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """Traces and samples."""
        return self.traces.shape[0], self.traces.shape[1]

    def some(self, rng: Generator, most: float) -> np.ndarray:
        """A mask of scattered traces or of one run, up to the share ``most`` of them."""
        n = self.shape[0]
        count = 1 + int(rng.random() ** 2 * most * n)
        if rng.random() < 0.6:
            return rng.permutation(n) < count
        return (np.arange(n) - rng.integers(n)) % n < count


def noise_levels(rng: Generator, breaks: np.ndarray, worst: float) -> np.ndarray:
    """Noise over signal for each trace. It grows with traveltime, to ``worst`` at most."""
    n = len(breaks)
    lateness = (breaks - breaks.min()) / max(np.ptp(breaks), 1e-9)
    far = log_uniform(rng, worst / 150, worst) if rng.random() < 0.5 else worst * rng.random() ** 2
    contrast = log_uniform(rng, 1, 1 + 100 * np.ptp(breaks) / max(breaks.max(), 1e-9) ** 1.0)
    spread = rng.uniform(0, 0.5) * rng.standard_normal(n) + rng.uniform(0, 0.6) * wander(rng, n, 5)
    return (far + worst / 500) * contrast ** (lateness - 1) * np.exp(spread)


def ambient(rng: Generator, example: Example) -> None:
    """Coloured noise in two bands, whose balance changes along the line."""
    balance = rng.uniform(0, np.pi / 2) + 0.5 * wander(rng, example.shape[0], 4)
    for weight, periods in ((np.cos(balance), (0.5, 3.5)), (np.sin(balance), (0.08, 0.9))):
        period = example.period * log_uniform(rng, *periods)
        noise = band_noise(rng, example.shape, period, rng.uniform(0.25, 1.3))
        example.traces += (weight * example.noise)[:, None] * noise


def passing_waves(rng: Generator, example: Example) -> None:
    """Traffic or machinery: noise that is coherent from trace to trace."""
    n = example.shape[0]
    source = band_noise(rng, (1, 1024), example.period * log_uniform(rng, 0.6, 3), 0.4)[0]
    lag = np.abs(np.arange(n) - rng.uniform(-n, 2 * n)) * rng.uniform(0, 0.4) * example.period
    waves = np.interp(example.times - lag[:, None], np.arange(1024), source, period=1024)
    example.traces += rng.uniform(0.4, 1.3) * example.noise[:, None] * waves


def hum(rng: Generator, example: Example) -> None:
    """Mains hum, on all traces or on a few."""
    n = example.shape[0]
    size = example.noise * np.exp(rng.normal(0, 0.7, n))
    if rng.random() < 0.5:
        size = example.some(rng, 0.3) * log_uniform(rng, 0.05, 1.5)
    phase = rng.uniform(0, 7) + rng.uniform(0, 2) * rng.standard_normal((n, 1))
    cycles = example.times / max(example.period * log_uniform(rng, 0.3, 2.5), 3.0)
    example.traces += size[:, None] * np.sin(2 * np.pi * cycles + phase)


def bursts(rng: Generator, example: Example) -> None:
    """Footsteps, raindrops and spikes."""
    n, m = example.shape
    centre = rng.uniform(0, m) + rng.choice([3, m / 2]) * rng.standard_normal((n, 1))
    width = max(example.period * log_uniform(rng, 0.03, 1.2), 0.7)
    noise = band_noise(rng, (n, m), example.period * log_uniform(rng, 0.1, 1.2), 0.7)
    size = example.some(rng, 0.2) * log_uniform(rng, 0.2, 6)
    example.traces += size[:, None] * noise * np.exp(-(((np.arange(m) - centre) / width) ** 2))


def cross_talk(rng: Generator, example: Example) -> None:
    """The trigger pulse, or the channel at the source, leaking into the others at time zero."""
    period = max(example.period * log_uniform(rng, 0.08, 0.9), 2.5)
    lag = np.maximum(example.times - rng.uniform(0, 0.1) * example.period, 0) / period
    pulse = np.sin(2 * np.pi * lag) * np.exp(-lag / log_uniform(rng, 0.4, 3))
    size = example.noise * log_uniform(rng, 1, 15) * np.exp(rng.normal(0, 0.5, example.shape[0]))
    example.traces += np.minimum(size, 2.0)[:, None] * pulse


def drift(rng: Generator, example: Example) -> None:
    """A baseline that wanders slowly."""
    slow = band_noise(rng, example.shape, example.period * log_uniform(rng, 5, 20), 0.6)
    example.traces += np.minimum(example.noise * log_uniform(rng, 1, 5), 0.8)[:, None] * slow


def poor_coupling(rng: Generator, example: Example) -> None:
    """Loose geophones, which are noisy and ring."""
    rows = example.some(rng, 0.2)
    period = max(example.period * log_uniform(rng, 0.25, 1.2), 3.0)
    radius = np.exp(-1 / (period * rng.uniform(0.4, 2)))
    ring = lfilter(
        [1, -1], [1, -2 * radius * np.cos(2 * np.pi / period), radius**2], example.traces
    )
    example.traces[rows] += ring[rows] * example.traces.std() / (ring.std() + 1e-9)
    noise = band_noise(rng, example.shape, example.period * log_uniform(rng, 0.15, 2), 1.0)
    example.traces[rows] += log_uniform(rng, 0.05, 0.7) * noise[rows]


def zero_phase_filter(rng: Generator, example: Example) -> None:
    """A processor's high cut, which smears the onset a little."""
    width = example.period * rng.uniform(0.02, 0.06)
    example.traces[:] = gaussian_filter1d(example.traces, width, axis=1)


def coherence_filter(rng: Generator, example: Example) -> None:
    """Deblending or denoising: little noise is left, and it swells towards the arrivals."""
    width = example.period * log_uniform(rng, 0.5, 3)
    edge = example.breaks + width * (rng.uniform(-0.5, 1) + 0.4 * wander(rng, example.shape[0], 4))
    ahead, floor = np.maximum(edge[:, None] - example.times, 0) / width, log_uniform(rng, 0.02, 0.5)
    example.traces *= floor + (1 - floor) * np.exp(-(ahead**2))
    loudness = np.sqrt(gaussian_filter1d(example.traces**2, width / 2, axis=1))
    residue = band_noise(rng, example.shape, example.period * log_uniform(rng, 0.2, 1.2), 0.8)
    example.traces += log_uniform(rng, 0.004, 0.08) * np.minimum(loudness, 4) * residue


def clipping(rng: Generator, example: Example) -> None:
    """Saturation, worst on the earliest traces."""
    earliness = np.exp(
        -(example.breaks - example.breaks.min()) / (example.period * rng.uniform(0.5, 4))
    )
    limit = (log_uniform(rng, 0.15, 3) / np.maximum(earliness, 1e-3))[:, None]
    example.traces[:] = np.clip(example.traces, -limit, limit)


def reversed_channels(rng: Generator, example: Example) -> None:
    """Geophones wired backwards, or one side of a shear spread."""
    rows = example.some(rng, 0.15)
    if rng.random() < 0.25:
        rows = np.arange(example.shape[0]) > example.breaks.argmin()
    example.traces[rows] *= -1


def dead_channels(rng: Generator, example: Example) -> None:
    """Channels that hold nothing, or noise alone; now and then the whole shot is a misfire."""
    rows = example.some(rng, 0.25) | (rng.random() < 0.06)
    period = example.period * log_uniform(rng, 0.08, 3)
    noise = band_noise(rng, example.shape, period, log_uniform(rng, 0.15, 3))
    example.traces[rows] = noise[rows] * (rng.random() < 0.75)
    example.signal[rows] = False


# Each effect, in the order in which it acts, with its chance.
EFFECTS: tuple[tuple[Callable[[Generator, Example], None], float], ...] = (
    (ambient, 1.0),
    (passing_waves, 0.3),
    (hum, 0.2),
    (bursts, 0.25),
    (cross_talk, 0.25),
    (drift, 0.25),
    (poor_coupling, 0.25),
    (zero_phase_filter, 0.1),
    (coherence_filter, 0.2),
    (clipping, 0.25),
    (reversed_channels, 0.2),
    (dead_channels, 0.3),
)


def augment(rng: Generator, example: Example, severity: float) -> None:
    """Apply each effect with its chance times ``severity``, and a random polarity."""
    for effect, chance in EFFECTS:
        if rng.random() < chance * severity:
            effect(rng, example)
    example.traces *= rng.choice([-1, 1])
