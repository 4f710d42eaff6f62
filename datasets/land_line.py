"""Elastic shots over hills, uneven weathering and three reflectors, after Law's Hussar line."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfilt
from shots import write_shots

from fbpick.core.gather import Gather

CELL, DT = 5.0, 0.002
SPEEDS = np.array([900.0, 2000.0, 2500.0, 2950.0, 3500.0])
# The model's top, as an elevation.
TOP = 40.0
# Waves decay by this much a second, which is a Q of about 45 at the wavelet's 22 Hz.
DAMPING = 1.5


def ground(x):
    return 16 * np.sin(x / 260 + 0.6) + 7 * np.sin(x / 75)


@dataclass(frozen=True)
class LandLine:
    """Receivers 10 m apart and shots 20 m apart, on a fixed spread.

    The shots are vertical blows, or with a ``shot_depth``, charges. ``depth`` is the model's, and
    the reflectors' depths are in proportion to it.
    """

    length: float = 2400.0
    duration: float = 2.0
    depth: float = 680.0
    shot_depth: float = 0.0

    def bases(self, x):
        """The elevation of the base of each layer but the last."""
        soil = 17 + 5 * np.sin(x / 140 + 2) + 3.5 * np.sin(x / 33) + 2 * np.sin(x / 14)
        deep = np.array([-230 - 0.02 * x, -420 + 25 * np.sin(x / 450), -610 + 0.015 * x])
        return np.vstack([ground(x) - soil, deep * self.depth / 680])

    @property
    def x(self):
        return np.arange(0, self.length + CELL / 2, CELL)

    @property
    def z(self):
        return TOP - np.arange(0, self.depth + TOP, CELL)

    @property
    def surface_rows(self):
        return np.round((TOP - ground(self.x)) / CELL).astype(int)

    @property
    def velocity(self):
        """The P velocity ``[z, x]``, with the soil's in the air too."""
        below = np.clip((self.bases(self.x)[:, None] - self.z[:, None]) / CELL + 0.5, 0, 1)
        return 1 / (1 / SPEEDS[0] + np.tensordot(np.diff(1 / SPEEDS), below, 1))

    def stations(self, columns):
        return np.column_stack([self.x[columns], 0 * columns, self.z[self.surface_rows[columns]]])

    def shots(self):
        """The geophones are vertical. Vacuum above the ground makes the free surface."""
        import deepwave
        import torch

        solid, rows = np.arange(len(self.z))[:, None] >= self.surface_rows, self.surface_rows
        vp = self.velocity * solid
        fields = vp, vp / 1.85, (1500 + 1100 * vp / (vp + 1500)) * solid
        moduli = deepwave.vpvsrho_to_lambmubuoyancy(*(torch.tensor(f).float() for f in fields))
        time = DT * np.arange(round(self.duration / DT))
        band = [butter(*design, fs=1 / DT, output="sos") for design in ((2, 14, "hp"), (4, 32))]
        wavelet = torch.tensor(sosfilt(np.vstack(band), 1e6 * (time == 0))).float()
        receivers, sources = np.arange(0, len(self.x), 2), np.arange(1, len(self.x), 4)
        kind, below = "p" if self.shot_depth else "y", round(self.shot_depth / CELL)
        for batch in np.array_split(sources, len(sources) // 2):
            spread = np.column_stack([rows[receivers], receivers])
            source = {
                f"source_amplitudes_{kind}": wavelet.repeat(len(batch), 1, 1),
                f"source_locations_{kind}": torch.tensor(
                    [[[rows[at] + below, at]] for at in batch]
                ),
            }
            with warnings.catch_warnings(action="ignore"):
                traces = deepwave.elastic(
                    *moduli,
                    CELL,
                    DT,
                    **source,
                    receiver_locations_y=torch.tensor(spread).repeat(len(batch), 1, 1),
                    pml_width=[0, 14, 14, 14],
                    pml_freq=22,
                ).receiver_amplitudes_y.numpy()
            for at, samples in zip(batch, traces * np.exp(-DAMPING * time), strict=True):
                shot = self.stations(0 * receivers + at) - [0, 0, self.shot_depth]
                yield Gather(samples.astype("f4"), DT, 0.0, shot, self.stations(receivers))

    def recorded(self, path, noise):
        """The shots in a SEG-Y file, with ``noise`` as a share of the far first arrivals' size."""
        clean = path.with_name(f"land-{self.length:.0f}-{self.shot_depth:.0f}.sgy")
        if not clean.exists():
            write_shots(list(self.shots()), clean)
        if not path.exists():
            from fbpick import Survey

            shots, rng = list(Survey(clean)), np.random.default_rng(0)
            far = shots[0].traces[-20:, shots[0].times < self.length / SPEEDS[1] + 0.06]
            band = butter(2, (8, 60), "bandpass", fs=1 / DT, output="sos")
            for shot in shots:
                added = sosfilt(band, rng.standard_normal(shot.traces.shape))
                shot.traces[:] += noise * np.median(np.abs(far).max(axis=1)) * added / added.std()
            write_shots(shots, path)
        return path

    def horizons(self, count=7):
        """The reflectors' vertical two-way times from z = 0, once the weathering is replaced."""
        x = np.linspace(0, self.length, count)
        thickness = -np.diff(self.bases(x)[1:], axis=0, prepend=0)
        times = 2 * np.cumsum(thickness / SPEEDS[1:-1, None], axis=0)
        rows = [(n + 1, at, t) for n, row in enumerate(times) for at, t in zip(x, row, strict=True)]
        return pd.DataFrame(rows, columns=["horizon", "x", "time_s"])


BLOWS, DYNAMITE = LandLine(), LandLine(duration=1.6, depth=1050.0, shot_depth=30.0)
