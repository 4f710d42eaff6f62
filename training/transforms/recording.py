"""What geophones, recorders and processing do to the traces. No first break moves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from training.randomness import band_noise, log_uniform, smooth_noise
from training.transforms.base import Transform, random_traces
from training.transforms.sample import Sample, in_samples


@dataclass(frozen=True)
class PoorCoupling(Transform):
    """Loose geophones, which are noisy and ring.

    Parameters
    ----------
    max_share : float
        The largest fraction of the traces that it affects.

    Examples
    --------
    >>> changed = transforms.PoorCoupling()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    max_share: float = 0.2

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Add ringing and noise to some traces."""
        _, _, period = in_samples(sample)
        rows = random_traces(rng, sample.shape[0], self.max_share)
        noise_period = max(period * log_uniform(rng, 0.25, 1.2), 3.0)
        radius = np.exp(-1 / (noise_period * rng.uniform(0.4, 2)))
        ring = lfilter(
            [1, -1], [1, -2 * radius * np.cos(2 * np.pi / noise_period), radius**2], sample.traces
        )
        sample.traces[rows] += ring[rows] * sample.traces.std() / (ring.std() + 1e-9)
        noise = band_noise(rng, sample.shape, period * log_uniform(rng, 0.15, 2), 1.0)
        sample.traces[rows] += log_uniform(rng, 0.05, 0.7) * noise[rows]


@dataclass(frozen=True)
class HighCutFilter(Transform):
    """A zero-phase high cut, which smears the onset a little.

    Examples
    --------
    >>> changed = transforms.HighCutFilter()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Filter the traces."""
        _, _, period = in_samples(sample)
        width = period * rng.uniform(0.02, 0.06)
        sample.traces[:] = gaussian_filter1d(sample.traces, width, axis=1)


@dataclass(frozen=True)
class FilterRinging(Transform):
    """A steep zero-phase band-pass, which rings ahead of the break.

    Examples
    --------
    >>> changed = transforms.FilterRinging()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Filter the traces."""
        count = sample.shape[1]
        frequency = np.fft.rfftfreq(2 * count, sample.dt / sample.period) + 1e-9
        gain = 1 / (1 + (frequency / log_uniform(rng, 1.1, 2.8)) ** log_uniform(rng, 8, 60))
        if rng.random() < 0.5:
            gain /= 1 + (log_uniform(rng, 0.1, 0.5) / frequency) ** log_uniform(rng, 2, 12)
        # The end of the window is loud, and would ring too if it were cut off.
        fading = np.flip(sample.traces, axis=1) * np.exp(-((6 * np.arange(count) / count) ** 2))
        spectrum = np.fft.rfft(np.hstack([sample.traces, fading])) * gain
        sample.traces[:] = np.fft.irfft(spectrum)[:, :count]


@dataclass(frozen=True)
class ZeroPadding(Transform):
    """Zeros before the noise begins or after the arrivals, as padding and mutes leave.

    Examples
    --------
    >>> changed = transforms.ZeroPadding()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Set the early samples to zero, and sometimes those well after the breaks."""
        times, breaks, period = in_samples(sample)
        lead = period * log_uniform(rng, 0.3, 3)
        begin = breaks - lead
        if rng.random() < 0.6:
            begin[:] = max(breaks.min() - lead, rng.uniform(0, 0.5) * period)
        if rng.random() < 0.4:
            # What is left of a constant offset makes a step.
            sample.traces += rng.normal(0, log_uniform(rng, 0.05, 1.5))
        sample.traces[times < begin[:, None]] = 0
        if rng.random() < 0.3:
            sample.traces[times > breaks.max() + period * rng.uniform(1, 4)] = 0


@dataclass(frozen=True)
class DenoisingResidue(Transform):
    """What deblending or denoising leaves: little noise, which swells towards the arrivals.

    Examples
    --------
    >>> changed = transforms.DenoisingResidue()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Quieten what precedes the breaks, and add the residue."""
        times, breaks, period = in_samples(sample)
        width = period * log_uniform(rng, 0.5, 3)
        edge = breaks + width * (rng.uniform(-0.5, 1) + 0.4 * smooth_noise(rng, sample.shape[0], 4))
        ahead, floor = np.maximum(edge[:, None] - times, 0) / width, log_uniform(rng, 0.02, 0.5)
        sample.traces *= floor + (1 - floor) * np.exp(-(ahead**2))
        envelope = np.sqrt(gaussian_filter1d(sample.traces**2, width / 2, axis=1))
        residue = band_noise(rng, sample.shape, period * log_uniform(rng, 0.2, 1.2), 0.8)
        sample.traces += log_uniform(rng, 0.004, 0.08) * np.minimum(envelope, 4) * residue


@dataclass(frozen=True)
class Clipping(Transform):
    """Saturation, which is worst on the earliest traces.

    Examples
    --------
    >>> changed = transforms.Clipping()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Clip the traces."""
        _, breaks, period = in_samples(sample)
        earliness = np.exp(-(breaks - breaks.min()) / (period * rng.uniform(0.5, 4)))
        limit = (log_uniform(rng, 0.15, 3) / np.maximum(earliness, 1e-3))[:, None]
        sample.traces[:] = np.clip(sample.traces, -limit, limit)


@dataclass(frozen=True)
class ReversedChannels(Transform):
    """Geophones that are wired backwards, or one side of a shear spread.

    Parameters
    ----------
    max_share : float
        The largest fraction of the traces that it affects.

    Examples
    --------
    >>> changed = transforms.ReversedChannels()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    max_share: float = 0.15

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Negate some traces."""
        _, breaks, _ = in_samples(sample)
        rows = random_traces(rng, sample.shape[0], self.max_share)
        if rng.random() < 0.25:
            rows = np.arange(sample.shape[0]) > breaks.argmin()
        sample.traces[rows] *= -1


@dataclass(frozen=True)
class DeadChannels(Transform):
    """Channels that hold nothing, or noise alone. Now and then the whole shot is a misfire.

    Parameters
    ----------
    max_share : float
        The largest fraction of the traces that it affects.
    p_silent : float
        The probability that they hold zeros. Later transforms may add noise to those.

    Examples
    --------
    >>> changed = transforms.DeadChannels()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    max_share: float = 0.25
    p_silent: float = 0.25

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Replace some traces, and clear their ``has_signal``."""
        _, _, period = in_samples(sample)
        rows = random_traces(rng, sample.shape[0], self.max_share) | (rng.random() < 0.06)
        noise_period = period * log_uniform(rng, 0.08, 3)
        noise = band_noise(rng, sample.shape, noise_period, log_uniform(rng, 0.15, 3))
        sample.traces[rows] = noise[rows] * (rng.random() >= self.p_silent)
        sample.has_signal[rows] = False


@dataclass(frozen=True)
class RandomPolarity(Transform):
    """Negates the whole panel, half of the time.

    Examples
    --------
    >>> changed = transforms.RandomPolarity()(sample, rng=0)
    >>> np.array_equal(changed.labels, sample.labels)
    True
    """

    def apply(self, sample: Sample, rng: Generator) -> None:
        """Reverse the polarity of all traces, with a probability of one half."""
        sample.traces *= rng.choice([-1, 1])
