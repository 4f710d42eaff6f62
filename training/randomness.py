"""Random draws that the synthetics and the augmentations share."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def smooth_noise(rng: Generator, n: int, length: float) -> np.ndarray:
    """A smooth random curve of about unit variance, which changes over ``length`` points."""
    position = np.arange(n) / length + rng.random()
    knots = rng.standard_normal(int(position[-1]) + 2)
    left = position.astype(int)
    blend = np.sin(0.5 * np.pi * (position - left)) ** 2
    return knots[left] * (1 - blend) + knots[left + 1] * blend


def band_noise(rng: Generator, shape: tuple[int, int], period: float, octaves: float) -> np.ndarray:
    """Gaussian noise of unit variance, in a log-normal band about ``period`` samples."""
    frequency = np.maximum(np.fft.rfftfreq(shape[1]), 0.3 / shape[1])
    exponent = -0.5 * (np.log2(frequency * period) / octaves) ** 2
    gain = np.exp(exponent - exponent.max()).astype(np.float32)
    spectrum = rng.standard_normal((shape[0], 2 * len(gain)), np.float32).view(np.complex64)
    noise = np.fft.irfft(spectrum * gain, shape[1])
    return noise / noise.std()
