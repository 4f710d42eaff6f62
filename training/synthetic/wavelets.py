"""Source wavelets, tabulated in units of their own period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import buttap

from tomography.utils.compiling import compiled
from training.randomness import log_uniform

_RESOLUTION = 64
_PHASE = np.arange(8 * _RESOLUTION) / _RESOLUTION


@dataclass(frozen=True, eq=False)
class Wavelet:
    """Samples with a peak of 1, and the position among them that is picked."""

    samples: np.ndarray
    pick: float

    @property
    def first_lobe(self) -> float:
        """The height of the lobe that is picked."""
        return float(self.samples[int(self.pick) : int(self.pick) + _RESOLUTION // 2].max())

    def add(
        self, traces: np.ndarray, times: np.ndarray, periods: np.ndarray, amplitudes: np.ndarray
    ) -> None:
        """Add one arrival to each trace. Times and periods are in samples."""
        _add(traces, self.samples, self.pick, times, _RESOLUTION / periods, amplitudes)


def causal(rng: Generator, ringing: float = 0.15, abrupt: bool = False) -> Wavelet:
    """A hammer or dynamite pulse: sharp or emergent, short or, with that chance, ringing."""
    rise = rng.uniform(0.01, 0.15) if abrupt else rng.uniform(0.15, 1.1)
    power = rng.uniform(0.2, 2.4)
    # The first lobe is often wider or narrower than the ones after it.
    phase = _PHASE + rng.uniform(-0.3, 0.2) * (1 - np.exp(-_PHASE / 0.45))
    decay = log_uniform(rng, 1.2, 3.5) if rng.random() < ringing else log_uniform(rng, 0.3, 1.2)
    envelope = (1 - np.exp(-_PHASE / rise)) ** power * np.exp(-((_PHASE / (decay + rise)) ** 1.5))
    envelope *= np.exp(0.25 * np.interp(_PHASE, np.arange(17) / 2, rng.standard_normal(17)))
    samples = envelope * np.sin(2 * np.pi * phase) * np.minimum(8 - _PHASE, 1)
    samples /= np.abs(samples).max()
    lobe = samples[phase < 0.5]
    if rng.random() < 0.3 and not abrupt:
        # Quiet records show a faint toe well before the break, which nobody would pick.
        lead = int(rng.uniform(0.05, 0.35) * _RESOLUTION)
        toe = (
            log_uniform(rng, 0.01, 0.08)
            * lobe.max()
            * np.sin(np.linspace(0, np.pi, 2 * lead + 9)) ** 2
        )
        samples = np.pad(samples, (lead, 0))
        samples[: len(toe)] += toe * rng.choice([1, 1, -0.6])
        lobe = samples[: lead + len(lobe)]
    return Wavelet(samples, visible_onset(lobe))


def filtered(rng: Generator) -> Wavelet:
    """A spike through a sensor and a high cut. It has few lobes, often the second the largest."""
    n = 4 * len(_PHASE)
    s = 1j * np.fft.rfftfreq(n, 1 / _RESOLUTION)
    low, power = log_uniform(rng, 0.2, 1.0), rng.uniform(-0.7, 1.3)
    sensor = s**2 / (s**2 + 2 * rng.uniform(0.5, 1.1) * low * s + low**2)
    # Spreading in two dimensions, and the step from pressure to motion, are powers of frequency.
    spectrum = sensor * (s + 1e-9) ** power
    for pole in buttap(rng.integers(4, 8) if power > 0.3 else rng.integers(3, 7))[1]:
        spectrum /= s / 1.3 - pole
    weights = np.abs(spectrum) ** 4
    centre = s.imag @ weights / weights.sum()
    samples = np.interp(_PHASE / centre, np.arange(n) / _RESOLUTION, np.fft.irfft(spectrum, n))
    return _onset_wavelet(samples)


def ricker(rng: Generator) -> Wavelet:
    """The source of modelling programs: a delayed Ricker wavelet, phase-rotated as it spreads.

    An unrotated one cannot be told from `vibroseis`, which is picked at its peak, so none is drawn.
    """
    n = 4 * len(_PHASE)
    frequency = np.fft.rfftfreq(n, 1 / _RESOLUTION)
    power = 2 + rng.choice([-1, 1]) * rng.uniform(0.4, 1)
    spectrum = (1j * frequency) ** power * np.exp(-0.5 * power * frequency**2)
    samples = np.fft.irfft(spectrum * np.exp(-2j * np.pi * 1.5 * frequency), n)[: len(_PHASE)]
    return _onset_wavelet(samples)


def impulsive(rng: Generator, ringing: float, smooth: float) -> Wavelet:
    """Any wavelet that is picked at its onset: with the chance ``smooth``, one of few lobes."""
    if rng.random() >= smooth:
        return causal(rng, ringing)
    return filtered(rng) if rng.random() < 0.8 else ricker(rng)


def _onset_wavelet(samples: np.ndarray) -> Wavelet:
    """A wavelet picked at its onset, with both ends at zero. The first lobe must be positive."""
    samples = (samples - samples[0]) * np.minimum(8 - _PHASE, 1)
    samples = samples / np.abs(samples).max()
    return Wavelet(samples, visible_onset(samples[: np.argmax(samples < -0.05) or None]))


def vibroseis(rng: Generator) -> Wavelet:
    """The autocorrelation of a tapered sweep. It is zero-phase, and picked at its central peak."""
    ratio = log_uniform(rng, 3, 9)
    band = np.linspace(0, 1, 48)
    frequencies = 2 * (1 + (ratio - 1) * band) / (1 + ratio)
    weights = np.sin(np.pi * (0.02 + 0.96 * band)) ** log_uniform(rng, 0.05, 1.5)
    weights *= np.exp(-rng.uniform(0, 2) * band)
    frequencies /= frequencies @ weights / weights.sum()
    reach = int(log_uniform(rng, 3, 10) * _RESOLUTION)
    lag = np.arange(-reach, reach + 1)
    samples = np.cos(2 * np.pi * lag[:, None] * frequencies / _RESOLUTION) @ weights
    samples *= np.cos(np.pi * lag / (2 * reach))
    return Wavelet(samples / samples.max(), float(reach))


def visible_onset(first_lobe: np.ndarray) -> float:
    """The position, between samples, of a positive lobe's onset; see `fbpick.picking.phases`."""
    rising = first_lobe[: first_lobe.argmax() + 1]
    levels = rising[-1] * np.array([0.2, 0.6])
    low, high = np.interp(levels, np.maximum.accumulate(rising), range(len(rising)))
    return float(low - (high - low) / 2)


@compiled(fastmath=True)
def _add(
    traces: np.ndarray,
    table: np.ndarray,
    pick: float,
    times: np.ndarray,
    steps: np.ndarray,
    amplitudes: np.ndarray,
) -> None:
    for i in range(len(traces)):
        begin = times[i] - pick / steps[i]
        end = min(begin + (len(table) - 2) / steps[i], traces.shape[1])
        for j in range(max(int(np.ceil(begin)), 0), int(end)):
            position = (j - begin) * steps[i]
            k = int(position)
            traces[i, j] += amplitudes[i] * (table[k] + (position - k) * (table[k + 1] - table[k]))
