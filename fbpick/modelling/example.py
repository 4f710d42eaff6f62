"""A made-up hammer line over known ground, for the tutorial.

First arrivals are timed by the eikonal solver. The traces are wavelets placed at those times and at
the times of later waves, with noise; they are not solutions of the wave equation.
"""

import numpy as np

from fbpick.core.gather import Gather
from tomography.eikonal.fields import time_fields

SPACING = 3.0
RECEIVER_X = SPACING * np.arange(48)
# A shot lies midway between two pegs, every four stations, and one more lies off each end.
SHOT_X = np.array([-19.5, *(12.0 * np.arange(13) - 1.5), 160.5])
_CELL, _PERIOD, _DT = 0.25, 0.014, 0.00025
_TIMES = -0.01 + _DT * np.arange(1000)


def elevation(x: np.ndarray) -> np.ndarray:
    """Return the ground's elevation, which rises gently over a low hill."""
    return (212 + 0.012 * x + 1.5 * np.exp(-(((x - 40) / 30) ** 2))).round(2)


def rock_depth(x: np.ndarray) -> np.ndarray:
    """Return the depth to rock, which is greatest in a buried channel."""
    return 6 + 0.7 * np.sin(x / 17) + 4.5 * np.exp(-(((x - 88) / 16) ** 2))


def first_arrivals() -> np.ndarray:
    """Return the true times ``[shot, receiver]``."""
    x, z = np.arange(-24, 165, _CELL), np.arange(218, 190, -_CELL)
    depth = (elevation(x) - z[:, None]).clip(0)
    soil, rock = 450 + 22 * depth, 2500 + 15 * depth
    in_rock = np.clip((depth - rock_depth(x)) / _CELL + 0.5, 0, 1)
    # The air has the slowness of the topsoil, so no wave gains by passing through it.
    slowness = (in_rock / rock + (1 - in_rock) / soil).astype(np.float32)

    def cells(along: np.ndarray) -> np.ndarray:
        return np.column_stack([z[0] - elevation(along), along - x[0]]) / _CELL

    fields = time_fields(slowness, _CELL, cells(SHOT_X), np.full(len(SHOT_X), 1 / 450))
    rows, columns = cells(RECEIVER_X).T
    places, levels = list(zip(rows, columns.round().astype(int), strict=True)), np.arange(len(z))
    return np.array([[np.interp(r, levels, field[:, c]) for r, c in places] for field in fields])


def shot_gathers(seed: int = 0) -> list[Gather]:
    """Return the shots, with their true positions."""
    rng, gathers = np.random.default_rng(seed), []
    receivers = np.column_stack([RECEIVER_X, 0 * RECEIVER_X, elevation(RECEIVER_X)])
    coupling = rng.uniform(0.7, 1.3, (len(RECEIVER_X), 1))
    planting = rng.normal(0, 1.5e-4, coupling.shape)
    for x, times in zip(SHOT_X, first_arrivals(), strict=True):
        offsets = np.abs(RECEIVER_X - x)[:, None]
        # Ground that varies on a smaller scale than any model can draw delays each trace a little.
        onsets = times[:, None] + planting + rng.normal(0, 2.5e-4, offsets.shape)
        first = _wavelet(onsets, _PERIOD * (1 + offsets / 500)) / offsets**1.3
        direct = 1.5 * _wavelet(offsets / 440, 1.3 * _PERIOD) / offsets**1.2
        ground_roll = sum(
            2 * _wavelet(0.008 + offsets / velocity, period) / offsets
            for velocity, period in ((270, 0.04), (220, 0.03), (190, 0.022))
        )
        traces = coupling * (first + direct + ground_roll) + 1e-4 * _noise(rng)
        sources = np.tile([x, 0, elevation(x)], (len(receivers), 1))
        gathers.append(Gather(traces.astype(np.float32), _DT, _TIMES[0], sources, receivers))
    return gathers


def _wavelet(onsets: np.ndarray, period: np.ndarray | float) -> np.ndarray:
    cycles = ((_TIMES - onsets) / period).clip(0)
    return np.sin(2 * np.pi * cycles) * 3 * cycles**0.3 * np.exp(-1.6 * cycles)


def _noise(rng: np.random.Generator) -> np.ndarray:
    """Noise of unit power, mostly below 150 Hz."""
    spectra = np.fft.rfft(rng.standard_normal((len(RECEIVER_X), len(_TIMES))))
    noise = np.fft.irfft(spectra / (1 + (np.fft.rfftfreq(len(_TIMES), _DT) / 150) ** 2))
    return noise / noise.std()
