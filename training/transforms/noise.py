"""Noise that is added to the traces. Most of it is scaled by the sample's ``noise_level``."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.picking.panel import cut_panel
from training.randomness import band_noise, log_uniform, smooth_noise
from training.transforms.base import Transform, random_traces
from training.transforms.sample import Sample, in_samples


@dataclass(frozen=True)
class RandomNoiseLevel(Transform):
    """Draws each trace's ``noise_level``, which grows with traveltime. It adds no noise itself.

    Parameters
    ----------
    max_level : float
        The approximate maximum ratio of noise to first-arrival amplitude on a synthetic panel.
    max_field_level : float
        The approximate maximum ratio of added noise to first-arrival amplitude on a field record,
        which has noise of its own.

    Examples
    --------
    >>> changed = transforms.RandomNoiseLevel()(sample, rng=0)
    >>> np.array_equal(changed.traces, sample.traces)
    True
    """

    max_level: float = 0.7
    max_field_level: float = 0.25

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Choose each trace's noise level at random."""
        breaks = in_samples(sample)[1]
        max_level = self.max_level if sample.synthetic else self.max_field_level
        n, spread = len(breaks), np.ptp(breaks)
        low, high = (0.002, 0.05) if rng.random() < 0.35 else (0.04, 1.0)
        far_level = max_level * log_uniform(rng, low, high)
        contrast = log_uniform(rng, *((1, 4) if rng.random() < 0.15 else (4, 600))) ** min(
            spread / max(breaks.max(), 1e-9), 1
        )
        nearness = ((breaks.max() - breaks) / max(spread, 1e-9)) ** rng.uniform(0.9, 1.8)
        scatter = rng.normal(0, rng.uniform(0, 0.5), n)
        scatter += rng.uniform(0, 0.5) * smooth_noise(rng, n, 5)
        sample.noise_level = far_level * contrast**-nearness * np.exp(scatter)
        if rng.random() < 0.06:
            sample.noise_level *= 0.01


@dataclass(frozen=True)
class AmbientNoise(Transform):
    """Coloured noise in two bands, whose balance changes along the line.

    Parameters
    ----------
    min_share : float
        The least fraction of the ``noise_level`` that it has, so that other noise can dominate.

    Examples
    --------
    >>> changed = transforms.AmbientNoise()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    min_share: float = 1.0

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the noise."""
        period = sample.period / sample.dt
        level = sample.noise_level * log_uniform(rng, self.min_share, 1)
        balance = rng.uniform(0, np.pi / 2) + 0.5 * smooth_noise(rng, sample.shape[0], 4)
        for weight, periods in ((np.cos(balance), (0.6, 4.0)), (np.sin(balance), (0.08, 0.9))):
            noise_period = period * log_uniform(rng, *periods)
            noise = band_noise(rng, sample.shape, noise_period, rng.uniform(0.25, 1.3))
            sample.traces += (weight * level)[:, None] * noise


@dataclass(frozen=True)
class CoherentNoise(Transform):
    """Traffic or machinery: a few waves that travel along the line.

    Examples
    --------
    >>> changed = transforms.CoherentNoise()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the noise."""
        times, _, period = in_samples(sample)
        n, count = sample.shape[0], int(rng.integers(1, 5))
        band = period * log_uniform(rng, 0.4, 4), rng.uniform(0.15, 0.9)
        level = rng.uniform(0.4, 1.2) * sample.noise_level / np.sqrt(count)
        for wave in band_noise(rng, (count, 1024), *band):
            distance = np.abs(np.arange(n) - rng.uniform(-n, 2 * n))
            lag = 0.5 * band[0] * rng.random() ** 2 * distance
            lag += band[0] * rng.uniform(0, 0.2) * smooth_noise(rng, n, 3)
            sample.traces += level[:, None] * wave[(times - lag[:, None]).astype(int) % 1024]


@dataclass(frozen=True)
class RecordedNoise(Transform):
    """Real noise from neighbouring channels, stretched in time to compete with the arrivals.

    Parameters
    ----------
    path : path
        A ``.npy`` file shaped ``[record, channel, sample]``. Environment variables are expanded.

    Examples
    --------
    >>> np.save("noise.npy", np.random.default_rng(0).normal(size=(3, 24, 1000)))
    >>> changed = transforms.RecordedNoise("noise.npy")(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    path: PathLike

    def __post_init__(self) -> None:
        self._records  # noqa: B018

    @cached_property
    def _records(self) -> tuple[np.ndarray, float]:
        """The records with their loudest channels tamed, and their dominant period in samples."""
        records = np.load(require_file(os.path.expandvars(self.path))).astype(np.float32)
        if records.ndim != 3 or not np.isfinite(records).all() or not records.std(axis=2).any():
            raise InputError(f"{self.path}: it must hold noise shaped [record, channel, sample]")
        records -= records.mean(axis=2, keepdims=True)
        level = records.std(axis=2, keepdims=True)
        records /= np.maximum(np.median(level[level > 0]), level / 3)
        power = (np.abs(np.fft.rfft(records)[..., 1:]) ** 2).mean(axis=(0, 1))
        return records, records.shape[2] / (1 + np.searchsorted(power.cumsum(), power.sum() / 2))

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the noise."""
        (records, period), (n, length) = self._records, sample.shape
        noise = records[rng.integers(len(records)), :, :: rng.choice([-1, 1])]
        rows = _reflected(rng.integers(2 * len(noise)) + np.arange(n), len(noise))
        step = period * sample.dt / sample.period / log_uniform(rng, 0.3, 3.5)
        first = (step * sample.start / sample.dt + rng.uniform(0, 2 * noise.shape[1])).astype(int)
        columns = _reflected(first[:, None] + np.arange(int(step * length) + 2), noise.shape[1])
        stretched = cut_panel(Gather(noise[rows[:, None], columns], 1.0), 0.0 * rows, step, length)
        sample.traces += rng.uniform(0.5, 1.1) * sample.noise_level[:, None] * stretched.traces


def _reflected(index: np.ndarray, count: int) -> np.ndarray:
    return count - 1 - np.abs(index % max(2 * count - 2, 1) - count + 1)


@dataclass(frozen=True)
class PowerLineNoise(Transform):
    """Mains hum, on all traces or loudly on a few.

    Parameters
    ----------
    max_share : float
        The largest fraction of the traces that it affects.

    Examples
    --------
    >>> changed = transforms.PowerLineNoise()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    max_share: float = 0.3

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the hum."""
        times, _, period = in_samples(sample)
        n = sample.shape[0]
        amplitude = sample.noise_level * np.exp(rng.normal(-0.4, 0.7, n))
        if rng.random() < 0.5:
            amplitude = random_traces(rng, sample.shape[0], self.max_share) * log_uniform(
                rng, 0.05, 1.5
            )
        phase = rng.uniform(0, 7) + rng.uniform(0, 2) * rng.standard_normal((n, 1))
        cycles = times / max(period * log_uniform(rng, 0.3, 2.5), 3.0)
        sample.traces += amplitude[:, None] * np.sin(2 * np.pi * cycles + phase)


@dataclass(frozen=True)
class NoiseBursts(Transform):
    """Footsteps, raindrops and spikes, on a few traces.

    Parameters
    ----------
    max_share : float
        The largest fraction of the traces that it affects.

    Examples
    --------
    >>> changed = transforms.NoiseBursts()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    max_share: float = 0.2

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the bursts."""
        _, _, period = in_samples(sample)
        n, m = sample.shape
        centre = rng.uniform(0, m) + rng.choice([3, m / 2]) * rng.standard_normal((n, 1))
        width = max(period * log_uniform(rng, 0.03, 1.2), 0.7)
        noise = band_noise(rng, (n, m), period * log_uniform(rng, 0.1, 1.2), 0.7)
        amplitude = random_traces(rng, sample.shape[0], self.max_share) * log_uniform(rng, 0.2, 6)
        sample.traces += (
            amplitude[:, None] * noise * np.exp(-(((np.arange(m) - centre) / width) ** 2))
        )


@dataclass(frozen=True)
class CommonBurst(Transform):
    """Lightning, or a fault in the recorder: a burst on all channels at once.

    Examples
    --------
    >>> changed = transforms.CommonBurst()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the burst, with one waveform or with another on each channel."""
        times, _, period = in_samples(sample)
        n, lag = sample.shape[0], np.maximum(times - rng.choice(times.ravel()), 0)
        decay = lag / max(period * log_uniform(rng, 0.05, 2), 0.7)
        waves = band_noise(
            rng, (rng.choice([1, 1, n]), 256), period * log_uniform(rng, 0.1, 2), 0.8
        )
        waves = np.take_along_axis(waves, lag.astype(int) % 256, axis=1)
        gain = np.exp(rng.normal(0, rng.uniform(0.1, 0.8), n)) * log_uniform(rng, 0.3, 10)
        gain *= np.sqrt((sample.noise_level + 1e-9) / (sample.noise_level.max() + 1e-9))
        sample.traces += gain[:, None] * waves * np.minimum(3 * decay, 1) * np.exp(-decay)


@dataclass(frozen=True)
class TriggerCrosstalk(Transform):
    """The trigger pulse, or the channel at the source, leaking into the others at time zero.

    Examples
    --------
    >>> changed = transforms.TriggerCrosstalk()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the pulse."""
        times, _, period = in_samples(sample)
        noise_period = max(period * log_uniform(rng, 0.08, 0.9), 2.5)
        lag = np.maximum(times - rng.uniform(0, 0.1) * period, 0) / noise_period
        pulse = np.sin(2 * np.pi * lag) * np.exp(-lag / log_uniform(rng, 0.4, 3))
        amplitude = (
            sample.noise_level
            * log_uniform(rng, 1, 15)
            * np.exp(rng.normal(0, 0.5, sample.shape[0]))
        )
        sample.traces += (
            np.minimum(amplitude, 2.0)[:, None] * pulse * (1 if rng.random() < 0.85 else 30)
        )


@dataclass(frozen=True)
class BaselineDrift(Transform):
    """A baseline that wanders slowly.

    Examples
    --------
    >>> changed = transforms.BaselineDrift()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add the drift."""
        _, _, period = in_samples(sample)
        drift = band_noise(rng, sample.shape, period * log_uniform(rng, 5, 20), 0.6)
        sample.traces += (
            np.minimum(sample.noise_level * log_uniform(rng, 1, 5), 0.8)[:, None] * drift
        )
