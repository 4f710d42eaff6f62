"""Kirchhoff wave-equation datuming along a line (Berryhill; Bevc).

Notes
-----
A leg takes traces to other places: ``P'(ω) = Σ a √(iω / 2π) exp(-iωt) P(ω)`` going up, and the
conjugate going down. With the angles at both ends, ``a = Δx √(cos θ cos θ' / v r)``. That form
needs the two sets of places a wavelength apart. So every move goes down to a working level,
through the model and then the replacement velocity, and up from there through the latter alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from tomography.models.grid import GridModel
from tomography.models.regular import regular_grid
from tomography.rays.tables import table
from tomography.utils.compiling import compiled

# The weight falls to 0 between these angles from the vertical.
_ANGLES = np.radians([50.0, 70.0])
_STATIONS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """Arrays ``[to, from]``: delays in seconds, amplitudes, and the highest unaliased frequency."""

    times: np.ndarray
    weights: np.ndarray
    limits: np.ndarray

    @classmethod
    def between(
        cls, to: np.ndarray, origin: np.ndarray, times: np.ndarray, velocity: float, spacing: float
    ) -> Extrapolation:
        """Between rows of x and elevation. ``origin`` is in order, and about ``spacing`` apart."""
        across, up = (to[:, None] - origin).transpose(2, 0, 1)
        distance, angle = np.hypot(across, up), np.arctan2(np.abs(across), np.abs(up))
        width, rise = np.gradient(origin, axis=0).T if len(origin) > 1 else ([spacing], [0.0])
        facing = np.maximum(width - rise * across / up, 0) / np.maximum(width, 1e-9)
        weights = (
            np.minimum(width, 2 * spacing) * np.cos(angle) * np.sqrt(facing / (velocity * distance))
        )
        weights *= np.interp(angle, _ANGLES, [1, 0]) * np.isfinite(times)
        return cls(np.nan_to_num(times), weights, velocity / (spacing * np.sin(angle) + 1e-9))

    def apply(self, spectra: np.ndarray, step: float, adjoint: bool = False) -> np.ndarray:
        """On spectra ``[place, frequency]`` that are ``step`` Hz apart. Negative times go down."""
        sign = np.sign(self.times.sum()) * (-1 if adjoint else 1)
        turns, limits = (-1 if adjoint else 1) * step * self.times, self.limits / step
        arrays = (own.T.copy() if adjoint else own for own in (turns, self.weights, limits))
        return _sum(spectra, *arrays) * np.sqrt(
            1j * sign * step * np.arange(spectra.shape[1])
        ).astype("c8")


@compiled
def _sum(
    spectra: np.ndarray, turns: np.ndarray, weights: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    out, count = np.zeros((len(turns), spectra.shape[1]), np.complex64), spectra.shape[1]
    phases = np.empty(count + 8, np.complex64)
    for to in range(len(out)):
        for origin in range(len(spectra)):
            if weights[to, origin] == 0:
                continue
            # An alias adds up where neighbours differ by a period, so the band ends there.
            limit, turn = limits[to, origin], np.exp(-2j * np.pi * turns[to, origin])
            phase, last = weights[to, origin] + 0j, int(min(limit, count))
            for k in range(8):
                phases[k], phase = phase, phase * turn
            jump, fall = np.complex64(turn**8), np.float32(2.5 / limit)
            for k in range(last):
                phases[k + 8] = phases[k] * jump
            target, source = out[to], spectra[origin]
            for k in range(last):
                target[k] += (
                    min(np.float32(2.5) - fall * np.float32(k), np.float32(1))
                    * phases[k]
                    * source[k]
                )
    return out


@dataclass(frozen=True, eq=False)
class Datuming:
    """Moves one end of a gather's traces from the ``stations`` to a level datum.

    Attributes
    ----------
    stations : numpy.ndarray
        Every station's local x and elevation.
    base : float
        The elevation below which the replacement ``velocity`` stands in for the model.
    times : numpy.ndarray
        Of the samples.
    period : float
        The dominant one.
    """

    model: GridModel
    stations: np.ndarray
    datum: float
    base: float
    velocity: float
    times: np.ndarray
    period: float

    @cached_property
    def level(self) -> np.ndarray:
        """The working level's points."""
        wavelength, (x, z) = self.velocity * self.period, self.stations.T
        depth = min(self.base, min(z.min(), self.datum) - 1.5 * wavelength)
        reach = 1.2 * (max(z.max(), self.datum) - depth)
        along = np.arange(x.min() - reach, x.max() + reach, wavelength / 4)
        return np.column_stack([along, 0 * along + depth])

    @cached_property
    def descents(self) -> np.ndarray:
        """The time ``[station, point]`` from each station to the working level."""
        (low, high), bottom = self.level[[0, -1], :1], self.level[0, 1]
        depth = self.model.mesh.ground.points[:, -1].max() - bottom
        cell = max(min(self.model.spacing, depth / 40), np.sqrt(depth * (high - low)[0] / 6e5))
        lattice, slowness = regular_grid(self.model, cell, low, high, depth)
        z = lattice.corner[-1] - cell * np.arange(len(slowness))[:, None]
        below = np.clip((self.base - z) / cell + 0.5, 0, 1)
        solid = np.isfinite(slowness)
        slowness[solid] = (below / self.velocity + (1 - below) * np.where(solid, slowness, 0))[
            solid
        ]
        nodes, shares = lattice.corners(lattice.cells(self.level))
        found = np.empty((len(self.stations), len(self.level)), np.float32)
        for first in range(0, len(found), _STATIONS_AT_ONCE):
            rows = slice(first, first + _STATIONS_AT_ONCE)
            fields = table(
                slowness, cell, cell * lattice.cells(self.stations[rows]), "eikonal"
            ).times
            found[rows] = np.nansum(fields.reshape(len(fields), -1)[:, nodes] * shares, axis=-1)
        return found

    @cached_property
    def statics(self) -> np.ndarray:
        """What each station's move adds to a vertical ray's time."""
        places = zip(self.stations[:, 0], self.descents, strict=True)
        down = [np.interp(x, self.level[:, 0], own) for x, own in places]
        return (self.datum - self.level[0, 1]) / self.velocity - np.array(down)

    def legs(self, which: np.ndarray, spacing: float) -> tuple[Extrapolation, Extrapolation]:
        """Down and up, for stations in order along the line."""
        here, level = self.stations[which], self.level
        reach = np.tan(_ANGLES[1]) * (here[:, 1].max() - level[0, 1])
        near = slice(*np.searchsorted(level[:, 0], [here[0, 0] - reach, here[-1, 0] + reach]))
        there, level = here * [1, 0] + [0, self.datum], level[near]
        rises = np.linalg.norm(there[:, None] - level, axis=-1) / self.velocity
        return (
            Extrapolation.between(
                level, here, -self.descents[which, near].T, self.velocity, spacing
            ),
            Extrapolation.between(there, level, rises, self.velocity, level[1, 0] - level[0, 0]),
        )

    def moved(self, traces: np.ndarray, which: np.ndarray, spacing: float) -> np.ndarray:
        """The traces of some stations, which must be in order, as they would be on the datum."""
        dt, count = self.times[1] - self.times[0], len(self.times)
        widest = (max(self.datum, self.stations[:, 1].max()) - self.level[0, 1]) / self.velocity
        length = fft.next_fast_len(
            count + int((2 * widest + np.abs(self.statics).max()) / dt), True
        )
        step = 1 / (length * dt)
        spectra = fft.rfft(traces, length)[:, : int(3.5 / self.period / step)].astype("c8")
        for leg in self.legs(which, spacing):
            spectra = leg.apply(spectra, step)
        spectra *= np.clip(7 - 2 * self.period * step * np.arange(spectra.shape[1]), 0, 1)
        return fft.irfft(spectra, length)[:, :count]
