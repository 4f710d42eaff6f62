"""Random spreads and layered ground, and the traveltimes between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from training.randomness import log_uniform, smooth_noise


@dataclass(frozen=True)
class Kind:
    """A kind of survey, as ranges to draw from: metres, seconds and m/s."""

    share: float
    spacing: tuple[float, float]
    period: tuple[float, float]
    top_velocity: tuple[float, float]
    fastest: float
    farthest_channel: float
    vibroseis: float = 0.0
    shear: bool = False
    air_wave: float = 0.0


KINDS = {
    "loose soil": Kind(0.10, (0.5, 2), (0.01, 0.035), (130, 320), 4000, 6, air_wave=0.75),
    "hammer": Kind(0.34, (0.8, 8), (0.006, 0.035), (160, 900), 5500, 70),
    "hard ground": Kind(0.10, (0.5, 6), (0.002, 0.012), (500, 2500), 6000, 70),
    "shear": Kind(0.22, (0.7, 5), (0.012, 0.045), (90, 350), 2600, 80, shear=True),
    "land": Kind(0.20, (5, 50), (0.015, 0.07), (450, 2200), 6200, 250, vibroseis=0.3),
    "crustal": Kind(0.04, (25, 200), (0.06, 0.2), (1450, 3000), 7500, 120),
}


@dataclass(frozen=True, eq=False)
class Site:
    """One shot into one receiver line.

    Attributes
    ----------
    receivers : numpy.ndarray
        ``[trace, 3]``, with the source at the origin.
    branches : numpy.ndarray
        ``[layer, trace]`` times of the direct wave and of each head wave.
    velocities : numpy.ndarray
        The velocity of each layer.
    statics : numpy.ndarray
        The part of every arrival's time that is local to the receiver.
    """

    kind: Kind
    period: float
    spacing: float
    receivers: np.ndarray
    branches: np.ndarray
    velocities: np.ndarray
    statics: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        """Distance from the source to each receiver."""
        return np.linalg.norm(self.receivers, axis=1)


def draw_site(rng: Generator, n_traces: int, kind: Kind | None = None) -> Site:
    """Draw a spread and the ground under it."""
    if kind is None:
        kinds = list(KINDS.values())
        kind = kinds[rng.choice(len(kinds), p=[k.share for k in kinds])]
    top_velocity = log_uniform(rng, *kind.top_velocity)
    period = log_uniform(rng, *kind.period)
    # Crews choose a spacing that the direct wave crosses in about a period or less.
    spacing = min(log_uniform(rng, *kind.spacing), 1.4 * top_velocity * period)
    # The first look at a long line takes only some of its traces.
    spacing *= rng.choice([1, 2, 4], p=[0.8, 0.14, 0.06])
    receivers = _draw_spread(rng, n_traces, kind) * spacing
    offsets = np.linalg.norm(receivers, axis=1)

    velocities = [top_velocity]
    for _ in range(rng.integers(1, 5)):
        ratio = log_uniform(rng, 1.15, 6.5 if len(velocities) == 1 else 3.0)
        if velocities[-1] * ratio < kind.fastest:
            velocities.append(velocities[-1] * ratio)
    reach = max(offsets.max(), 16 * spacing)
    # Loose soil is thick and even enough for the air wave to come first on several traces.
    nearest, steepest = (4 * spacing, 0.3) if kind.air_wave else (0.7 * spacing, 1.5)
    crossovers = np.sort([log_uniform(rng, nearest, reach) for _ in velocities[1:]])
    crossovers[:1] = np.minimum(crossovers[:1], log_uniform(rng, 1.5, 12) * top_velocity * period)
    intercepts = np.cumsum(crossovers * -np.diff(1 / np.array(velocities)))

    curvature = log_uniform(rng, 0.01, steepest) / (crossovers[0] if len(crossovers) else reach)
    branches = [np.arcsinh(curvature * offsets) / (curvature * top_velocity)]
    relief = np.zeros(n_traces)
    for velocity, intercept in zip(velocities[1:], intercepts, strict=True):
        # Each refractor inherits the delays of those above it.
        length = log_uniform(rng, 4, 30)
        height = min(0.15 * intercept, 0.25 * length * spacing / top_velocity)
        relief = relief + rng.random() * height * smooth_noise(rng, n_traces, length)
        dip = 1 + rng.uniform(-0.25, 0.25) * np.sign(receivers[:, 0])
        branches.append(np.maximum(intercept + relief, 0.4 * intercept) + dip * offsets / velocity)

    statics = log_uniform(rng, 0.01, 0.25) * smooth_noise(rng, n_traces, log_uniform(rng, 2, 10))
    statics += log_uniform(rng, 0.003, 0.08) * rng.standard_normal(n_traces)
    if rng.random() < 0.1:
        statics += rng.normal(0, 0.3) * (np.arange(n_traces) > rng.integers(n_traces))
    earliest = np.min(branches, axis=0)
    statics = np.clip(period * statics, -0.3 * earliest, 0.3 * earliest)
    uphole = rng.uniform(0, 0.6) * period if rng.random() < 0.25 else 0.0
    times = np.array(branches) + statics + uphole
    return Site(kind, period, spacing, receivers, times, np.array(velocities), statics)


def _draw_spread(rng: Generator, n_traces: int, kind: Kind) -> np.ndarray:
    """Receiver positions about the source, in station intervals."""
    steps = np.ones(n_traces)
    if rng.random() < 0.12:
        steps *= rng.uniform(0.6, 1.4, n_traces)
    if rng.random() < 0.15:
        steps[rng.integers(n_traces, size=2)] += rng.integers(1, 5, size=2)
    inline = np.cumsum(steps)
    layout = rng.random()
    if layout < 0.42:
        inline -= inline[rng.integers(n_traces)] + rng.choice([0.0, 0.5, rng.random()])
    elif layout < 0.72:
        inline += rng.uniform(-1, 3)
    else:
        inline += log_uniform(rng, 3, kind.farthest_channel)
    crossline = log_uniform(rng, 0.3, 0.4 * kind.farthest_channel) if rng.random() < 0.2 else 0.0
    return np.column_stack([inline, np.full(n_traces, crossline), np.zeros(n_traces)])
