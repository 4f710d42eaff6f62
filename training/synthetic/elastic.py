"""Elastic wave-equation shots under a free surface (Deepwave), labelled by the eikonal solver."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import deepwave
import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from fbpick.core.gather import Gather
from fbpick.picking.scales import dominant_period
from tomography.eikonal import solve
from training.lines import LabelledLine
from training.randomness import log_uniform, smooth_noise
from training.synthetic.wavelets import Wavelet, impulsive

_AIR_ROWS = 2
_PML_WIDTH = 14
_SAMPLES_PER_PERIOD = 32


@dataclass(frozen=True, eq=False)
class Earth:
    """P and S velocities ``[depth, distance]`` under flat ground, with nodes ``spacing`` apart."""

    vp: np.ndarray
    vs: np.ndarray
    spacing: float

    @property
    def density(self) -> np.ndarray:
        """A density in kg/m³ that rises with velocity, from loose soil to sound rock."""
        return 1500 + 1100 * self.vp / (self.vp + 1500)


def record(
    earth: Earth,
    sources: list[int],
    receivers: np.ndarray,
    wavelet: Wavelet,
    period: float,
    duration: float,
    shear: bool = False,
) -> list[Gather]:
    """Hammer blows at the columns ``sources``, with geophones at the columns ``receivers``.

    Blow and geophones are vertical, or with ``shear`` across the line. Time counts from the
    wavelet's own pick.
    """
    dt, lead = period / _SAMPLES_PER_PERIOD, 4 * period
    pulse = np.zeros((1, int((lead + duration) / dt)), np.float32)
    wavelet.add(pulse, np.array([lead / dt]), np.array([period / dt]), np.ones(1))
    start = max(int(np.argmax(pulse[0] != 0)) - 8, 0)
    amplitudes = torch.from_numpy(pulse[:, start:]).repeat(len(sources), 1, 1)
    propagate = _shear_waves if shear else _vertical_waves
    with warnings.catch_warnings():
        # Both warnings are expected: traces are sampled coarsely, and no wave crosses the vacuum.
        warnings.filterwarnings("ignore", ".*internal time step")
        warnings.filterwarnings("ignore", category=deepwave.ZeroWidthFaceWarning)
        traces = propagate(earth, dt, period, amplitudes, sources, receivers)
    stations = np.column_stack([earth.spacing * receivers, np.zeros((len(receivers), 2))])
    return [
        Gather(shot, dt, start * dt - lead, 0 * stations + [earth.spacing * x, 0, 0], stations)
        for shot, x in zip(traces.numpy(), sources, strict=True)
    ]


def first_arrivals(earth: Earth, source: int, receivers: np.ndarray, shear: bool) -> np.ndarray:
    """The eikonal times for one shot of `record`."""
    slowness = torch.from_numpy(1 / (earth.vs if shear else earth.vp))
    return solve(slowness, earth.spacing, [[0, earth.spacing * source]])[0, 0].numpy()[receivers]


def elastic_shot(rng: Generator) -> LabelledLine:
    """A random shot. Its labels are checked against the traces; doubtful ones are left out."""
    shear = rng.random() < 0.25
    top_velocity = log_uniform(rng, 110, 320) if shear else log_uniform(rng, 220, 1400)
    period = log_uniform(rng, 0.008, 0.05)
    # The slowest wave gets about ten nodes per wavelength.
    spacing = top_velocity * period / (12 if shear else 19)
    step = int(rng.integers(3, 9))
    receivers = 8 + step * np.arange(min(64, 340 // step))
    earth = _draw_earth(rng, (56, int(receivers[-1]) + 9), top_velocity, spacing, shear)
    source = int(rng.choice([4, rng.integers(4, receivers[-1])]))
    times = first_arrivals(earth, source, receivers, shear)
    wavelet = impulsive(rng, ringing=0.1, smooth=0.25)
    gather = record(earth, [source], receivers, wavelet, period, times.max() + 7 * period, shear)[0]
    line = LabelledLine(gather, times, dominant_period(gather, times, period), clean=True)
    return line.take(np.flatnonzero(_visible(line) & (np.abs(receivers - source) > 1)))


def _visible(line: LabelledLine) -> np.ndarray:
    """Which traces have a visible first arrival.

    A ray can be first and yet carry almost no energy, as one through a thin fast streak does.
    """
    lag = (line.gather.times - line.times[:, None]) / line.period
    amplitude = np.abs(line.gather.traces)
    return (amplitude * (lag < 0.6)).max(axis=1) > 0.04 * (amplitude * (lag < 2)).max(axis=1)


def _draw_earth(
    rng: Generator, shape: tuple[int, int], top_velocity: float, spacing: float, shear: bool
) -> Earth:
    depth = np.arange(shape[0])[:, None]
    velocity = top_velocity * (1 + rng.uniform(0, 0.03) * depth) + np.zeros(shape)
    vp_vs = np.full(shape, rng.uniform(1.6, 2.1))
    interface_depth, layer_velocity = 0.0, top_velocity
    for _ in range(rng.integers(1, 4)):
        interface_depth += log_uniform(rng, 4, 18)
        layer_velocity = min(
            layer_velocity * log_uniform(rng, 1.3, 4.0), 8 * top_velocity, 2600 if shear else 5500
        )
        relief = (
            rng.uniform(0, 0.25)
            * interface_depth
            * smooth_noise(rng, shape[1], log_uniform(rng, 25, 140))
        )
        below = depth - interface_depth - relief
        inside = np.clip(below / log_uniform(rng, 1, 5) + 0.5, 0, 1)
        layer = layer_velocity * (1 + rng.uniform(0.002, 0.015) * below.clip(0))
        velocity = np.maximum(velocity, velocity + inside * (layer - velocity))
        vp_vs += inside * (
            log_uniform(rng, 1.7, min(1.6 * layer_velocity / top_velocity, 5)) - vp_vs
        )
    heterogeneity = gaussian_filter(
        rng.standard_normal(shape), (rng.uniform(1, 3), rng.uniform(2, 9))
    )
    velocity *= np.exp(rng.uniform(0.01, 0.07) * heterogeneity / heterogeneity.std())
    if shear:
        return Earth(velocity * vp_vs, velocity, spacing)
    return Earth(velocity, np.maximum(velocity / vp_vs, top_velocity / 2.1), spacing)


def _points(row: int, columns: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(np.stack([np.full_like(columns, row), columns], axis=-1))


def _vertical_waves(
    earth: Earth,
    dt: float,
    period: float,
    amplitudes: torch.Tensor,
    sources: list[int],
    receivers: np.ndarray,
) -> torch.Tensor:
    """P-SV waves. Rows of vacuum make the free surface."""
    fields = (earth.vp, earth.vs, earth.density)
    vp, vs, density = [
        torch.from_numpy(np.pad(f, ((_AIR_ROWS, 0), (0, 0)))).float() for f in fields
    ]
    return deepwave.elastic(
        *deepwave.vpvsrho_to_lambmubuoyancy(vp, vs, density),
        earth.spacing,
        dt,
        source_amplitudes_y=amplitudes,
        source_locations_y=_points(_AIR_ROWS, np.array(sources)[:, None]),
        receiver_locations_y=_points(_AIR_ROWS, np.tile(receivers, (len(sources), 1))),
        pml_width=[0, _PML_WIDTH, _PML_WIDTH, _PML_WIDTH],
        pml_freq=1 / period,
    ).receiver_amplitudes_y


def _shear_waves(
    earth: Earth,
    dt: float,
    period: float,
    amplitudes: torch.Tensor,
    sources: list[int],
    receivers: np.ndarray,
) -> torch.Tensor:
    """SH waves, which are scalar. The ground's mirror image above it makes the free surface."""
    surface = len(earth.vs) - 1
    return deepwave.scalar(
        torch.from_numpy(np.vstack([earth.vs[:0:-1], earth.vs])).float(),
        earth.spacing,
        dt,
        source_amplitudes=amplitudes.diff(prepend=amplitudes[..., :1]),
        source_locations=_points(surface, np.array(sources)[:, None]),
        receiver_locations=_points(surface, np.tile(receivers, (len(sources), 1))),
        pml_width=_PML_WIDTH,
        pml_freq=1 / period,
    ).receiver_amplitudes
