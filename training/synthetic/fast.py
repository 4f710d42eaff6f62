"""The fast generator: wavelets placed along layered-earth moveouts, in about a millisecond."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from fbpick.core.gather import Gather
from fbpick.picking.inputs import SHEAR, ZERO_PHASE
from training.lines import LabelledLine
from training.randomness import band_noise, log_uniform, smooth_noise
from training.synthetic.sites import Site, draw_site
from training.synthetic.wavelets import Wavelet, causal, impulsive, vibroseis

_MAX_SAMPLES = 1400
# The share of shots with body waves alone, as at sea or from an acoustic modelling program.
_BODY_WAVES_ONLY_SHARE = 0.14
_SWAPPED_SHARE, _COARSE_SHARE, _SHORT_SHARE = 0.15, 0.15, 0.2
# The share of shots on ground so even that a few waves of one shape are all that is recorded.
_PLAIN_SHARE = 0.14


class _Canvas:
    """Traces being built. Amplitudes are relative to each trace's first arrival."""

    def __init__(self, rng: Generator, site: Site, periods_after: float) -> None:
        self.rng, self.site = rng, site
        self.first = site.branches.min(axis=0)
        self.n = len(self.first)
        if rng.random() < _SHORT_SHARE:
            periods_after = rng.uniform(1.2, 4)
        end = self.first.max() + periods_after * site.period
        self.begin = -rng.choice([0.0, 0.0, rng.uniform(0.2, 5)]) * site.period
        self.dt = max(site.period / log_uniform(rng, 10, 40), (end - self.begin) / _MAX_SAMPLES)
        self.dt = min(self.dt, site.period / 7)
        if site.spacing > 5 and rng.random() < _COARSE_SHARE:
            self.dt = site.period / rng.uniform(4.5, 8)
        # On some ground the whole wave train keeps its shape along the line, and on some not.
        self.plain = rng.random() < _PLAIN_SHARE
        self.unrest = log_uniform(rng, *((0.02, 0.3) if self.plain else (0.25, 1.3)))
        self.traces = np.zeros((self.n, int((end - self.begin) / self.dt) + 1), np.float32)
        self.distance = np.maximum(site.offsets, 0.4 * site.spacing)
        self.distance /= np.median(self.distance)
        stretch = np.clip(self.distance ** rng.triangular(-0.25, 0.05, 0.3), 0.55, 1.7)
        stretch **= not self.plain
        self.periods = site.period * stretch * self.ripple(0.1) * self.jitter(0.04)

    def ripple(self, size: float) -> np.ndarray:
        """A factor near 1 that changes slowly along the line."""
        curve = smooth_noise(self.rng, self.n, log_uniform(self.rng, 3, 16))
        return np.exp(size * self.unrest * self.rng.uniform(0.4, 1.4) * curve)

    def jitter(self, size: float) -> np.ndarray:
        """A factor near 1 that changes from trace to trace."""
        return np.exp(self.rng.normal(0, size * self.unrest * self.rng.uniform(0.4, 1.6), self.n))

    def add(
        self, wavelet: Wavelet, times: np.ndarray, amplitudes: np.ndarray, stretch: float = 1.0
    ) -> None:
        """Add an arrival whose period is ``stretch`` times the first arrival's."""
        periods = np.maximum(stretch * self.periods / self.dt, 2.5)
        wavelet.add(self.traces, (times - self.begin) / self.dt, periods, amplitudes)


def fast_shot(
    rng: Generator, n_traces: int, periods_after: float = 12.0, site: Site | None = None
) -> LabelledLine:
    """A noise-free receiver line, recorded until ``periods_after`` the last first break."""
    site = site or draw_site(rng, n_traces)
    # Vibrators are used where stations are far apart, so such sites need more impulsive wavelets
    # that resemble theirs.
    body_waves_only = rng.random() < _BODY_WAVES_ONLY_SHARE * (2 if site.kind.vibroseis else 1)
    canvas = _Canvas(rng, site, periods_after)
    zero_phase = rng.random() < site.kind.vibroseis
    # The network is told of most such records, as a user would tell it, but not of all.
    told_of_shear = site.kind.shear and rng.random() < 0.85
    told_of_phase = (zero_phase and rng.random() < 0.6) or rng.random() < 0.08
    zero_phase |= told_of_phase
    ringing = 0.6 if site.kind.shear else 0.15
    smooth = 0.8 if body_waves_only else 0.15
    near = vibroseis(rng) if zero_phase else impulsive(rng, ringing, smooth)
    far = near if zero_phase or rng.random() < 0.4 else impulsive(rng, ringing, smooth)
    if canvas.plain and not zero_phase:
        near = far = causal(rng, ringing, abrupt=rng.random() < 0.6)
    if rng.random() < 0.7:
        # With distance, the first lobe mostly fades against those behind it.
        far, near = sorted([near, far], key=lambda wavelet: wavelet.first_lobe)
    fading = 2.5 if canvas.plain or told_of_shear else 15 if body_waves_only else 7
    _add_refractions(canvas, near, far, fading)
    if not canvas.plain:
        _add_reflections(canvas, far)
    if not body_waves_only:
        _add_source_noise(canvas, far)
    if site.kind.shear and rng.random() < (0.85 if told_of_shear else 0.2):
        _add_leaked_p_wave(canvas, 0.5 if told_of_shear else 0.1)
    order = np.arange(canvas.n)
    if rng.random() < _SWAPPED_SHARE:
        swapped = (rng.integers(canvas.n) + np.array([0, rng.integers(1, 9)])).clip(0, canvas.n - 1)
        order[swapped] = swapped[::-1]
    sources = np.zeros_like(site.receivers)
    gather = Gather(canvas.traces[order], canvas.dt, canvas.begin, sources, site.receivers)
    cues = (SHEAR,) * told_of_shear + (ZERO_PHASE,) * told_of_phase
    return LabelledLine(gather, canvas.first[order], float(np.median(canvas.periods)), True, cues)


def _add_source_noise(canvas: _Canvas, wavelet: Wavelet) -> None:
    """Add the source-generated noise that loose ground and the air add to the body waves."""
    rng, site = canvas.rng, canvas.site
    _add_ground_roll(canvas)
    if not canvas.plain:
        _add_reverberations(canvas, wavelet)
        _add_scattering(canvas)
    if rng.random() < (site.kind.air_wave or (0.6 if site.spacing < 10 else 0.2)):
        _add_air_wave(canvas)


def _add_refractions(canvas: _Canvas, near: Wavelet, far: Wavelet, fading: float) -> None:
    """Each deeper branch is up to ``fading`` times weaker, so arrivals fade at every crossover."""
    rng, site = canvas.rng, canvas.site
    weakening = np.cumsum([np.log(log_uniform(rng, 0.8, fading)) for _ in site.branches])
    strengths = np.array([canvas.ripple(0.35) for _ in site.branches]) * np.exp(-weakening)[:, None]
    first_branch = site.branches.argmin(axis=0)
    strengths = np.minimum(strengths / strengths[first_branch, np.arange(canvas.n)], 2.0 * fading)
    decay_time = log_uniform(rng, 0.7, 15) * site.period
    share_far = canvas.distance / (1 + canvas.distance)
    for layer, (times, strength) in enumerate(zip(site.branches, strengths, strict=True)):
        # A head wave exists only a short way before it becomes first.
        fade = np.where(layer > first_branch, 0.7 * site.period, decay_time)
        amplitudes = strength * np.exp(-(times - canvas.first) / fade) * canvas.jitter(0.1)
        stretch = log_uniform(rng, 0.8, 1.25)
        canvas.add(near, times, amplitudes * (1 - share_far), stretch)
        canvas.add(far, times, amplitudes * share_far, stretch)


def _add_reverberations(canvas: _Canvas, wavelet: Wavelet) -> None:
    """Add cycles that follow the first arrival, and often outgrow it with offset."""
    rng = canvas.rng
    growth = log_uniform(rng, 0.25, 3.5)
    delay = 0.0
    for _ in range(rng.integers(1, 6)):
        delay += rng.uniform(0.45, 1.7)
        spreading = canvas.distance ** rng.uniform(0, 0.25 * canvas.unrest)
        lag = delay * canvas.periods * canvas.ripple(0.08) * spreading
        size = growth * log_uniform(rng, 0.4, 2) * canvas.distance ** rng.uniform(-0.3, 0.7)
        amplitudes = rng.choice([-1, 1]) * np.minimum(size * canvas.ripple(0.4), 10.0)
        times = canvas.first + np.maximum(lag, 0.4 * canvas.periods)
        canvas.add(wavelet, times, amplitudes, log_uniform(rng, 0.7, 1.5))


def _add_reflections(canvas: _Canvas, wavelet: Wavelet) -> None:
    rng, site = canvas.rng, canvas.site
    for _ in range(rng.integers(0, 5)):
        apex = rng.uniform(site.period, canvas.first.max() + 8 * site.period)
        velocity = rng.uniform(site.velocities[0], site.velocities[-1])
        times = np.hypot(apex, site.offsets / velocity) + site.statics
        ramp = np.clip((times - canvas.first) / site.period - 0.4, 0, 1)
        amplitudes = rng.normal(0, 1.5) * ramp * canvas.ripple(0.3)
        canvas.add(wavelet, times, amplitudes, log_uniform(rng, 0.6, 1.3))


def _add_ground_roll(canvas: _Canvas) -> None:
    """Add ground roll, which is slow, strong and dispersive: longer periods travel faster."""
    rng, site = canvas.rng, canvas.site
    strength = log_uniform(rng, 0.7, 6 if site.kind.shear else 15 if canvas.plain else 120)
    wavelet = causal(rng, ringing=0.6, abrupt=canvas.plain)
    ratio = rng.uniform(0.55, 0.9) if site.kind.shear else rng.uniform(0.3, 0.65)
    for stretch in rng.uniform(0.9, 3.2, rng.integers(1, 4)):
        slow = site.offsets / (site.velocities[0] * ratio * stretch**0.6)
        guided = canvas.first / ratio
        share = rng.random()
        times = np.maximum(share * slow + (1 - share) * guided, canvas.first + 0.3 * site.period)
        ramp = np.clip((times - canvas.first) / (2.5 * site.period), 0.4 * canvas.plain, 1)
        amplitudes = strength * rng.choice([-1, 1]) * ramp * canvas.ripple(0.3)
        canvas.add(wavelet, times, amplitudes, stretch)


def _add_scattering(canvas: _Canvas) -> None:
    """Add a coda that differs from trace to trace."""
    rng, period = canvas.rng, canvas.site.period / canvas.dt
    n_samples = canvas.traces.shape[1]
    shape = (canvas.n, -(-n_samples // 64) * 64)
    coda = band_noise(rng, shape, period * log_uniform(rng, 0.7, 1.6), 0.5)[:, :n_samples]
    lag = (np.arange(n_samples) - (canvas.first[:, None] - canvas.begin) / canvas.dt) / period
    envelope = np.clip((lag - 0.3) / rng.uniform(0.8, 4), 0, 1) / (1 + 0.05 * np.abs(lag))
    canvas.traces += canvas.unrest * log_uniform(rng, 0.05, 1.5) * coda * envelope


def _add_air_wave(canvas: _Canvas) -> None:
    """Add the air wave. It is never labelled, although it outruns the direct wave in loose soil."""
    rng, weakest = canvas.rng, 0.25 if canvas.site.kind.air_wave else 0.03
    times = canvas.site.offsets / rng.uniform(325, 352)
    amplitudes = rng.choice([-1, 1]) * log_uniform(rng, weakest, 2.5) * canvas.jitter(0.4)
    if rng.random() < 0.3:
        # From a hard plate it is far louder than a refraction that has overtaken it.
        amplitudes *= 1 + 20 * np.clip((times - canvas.first) / canvas.site.period, 0, 1)
    wavelet = causal(rng, ringing=0.5, abrupt=rng.random() < 0.5)
    canvas.add(wavelet, times, amplitudes, log_uniform(rng, 0.1, 0.45))


def _add_leaked_p_wave(canvas: _Canvas, greatest: float) -> None:
    """Add the P wave that remains after stacking opposite blows, ahead of the shear arrival."""
    rng = canvas.rng
    amplitudes = rng.normal(0.7, log_uniform(rng, 0.03, 0.8), canvas.n)
    amplitudes *= log_uniform(rng, greatest / 10, greatest)
    times = canvas.first / log_uniform(rng, 1.4, 4)
    canvas.add(causal(rng, 0.5, canvas.plain), times, amplitudes, log_uniform(rng, 0.4, 0.9))
