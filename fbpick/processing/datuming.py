"""Kirchhoff wave-equation datuming along a line (Berryhill; Bevc).

Notes
-----
One extrapolation (a leg) takes traces from one set of points to another:
``P'(ω) = Σ a √(iω / 2π) exp(-iωt) P(ω)`` going up, and the conjugate going down. With the angles at
both ends, ``a = Δx √(cos θ cos θ' / v r)``. That far-field form needs the two sets of points to be
a wavelength apart. So the wavefield is always continued down to a working level, through the model
and then the replacement velocity, and up from there through the replacement velocity alone.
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
_TAPER_ANGLES = np.radians([50.0, 70.0])
_STATIONS_PER_BATCH = 16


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
        """Return the operator between two sets of points, given as rows of x and elevation.

        The points of ``origin`` are in order along the line, and about ``spacing`` apart.
        """
        dx, dz = (to[:, None] - origin).transpose(2, 0, 1)
        distance, angle = np.hypot(dx, dz), np.arctan2(np.abs(dx), np.abs(dz))
        width, rise = np.gradient(origin, axis=0).T if len(origin) > 1 else ([spacing], [0.0])
        obliquity = np.maximum(width - rise * dx / dz, 0) / np.maximum(width, 1e-9)
        spreading = np.sqrt(obliquity / (velocity * distance))
        weights = np.minimum(width, 2 * spacing) * np.cos(angle) * spreading
        weights *= np.interp(angle, _TAPER_ANGLES, [1, 0]) * np.isfinite(times)
        return cls(np.nan_to_num(times), weights, velocity / (spacing * np.sin(angle) + 1e-9))

    def apply(self, spectra: np.ndarray, step: float, adjoint: bool = False) -> np.ndarray:
        """Extrapolate spectra ``[point, frequency]`` that are sampled every ``step`` Hz.

        Negative times continue the wavefield downward.
        """
        sign = np.sign(self.times.sum()) * (-1 if adjoint else 1)
        cycles, limits = (-1 if adjoint else 1) * step * self.times, self.limits / step
        arrays = (array.T.copy() if adjoint else array for array in (cycles, self.weights, limits))
        half_derivative = np.sqrt(1j * sign * step * np.arange(spectra.shape[1])).astype("c8")
        return _kirchhoff_sum(spectra, *arrays) * half_derivative


@compiled
def _kirchhoff_sum(
    spectra: np.ndarray, cycles: np.ndarray, weights: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    out, count = np.zeros((len(cycles), spectra.shape[1]), np.complex64), spectra.shape[1]
    phases = np.empty(count + 8, np.complex64)
    for to in range(len(out)):
        for origin in range(len(spectra)):
            if weights[to, origin] == 0:
                continue
            # Aliased energy stacks where neighbours' delays differ by a period, so the band ends
            # at that frequency.
            limit, rotation = limits[to, origin], np.exp(-2j * np.pi * cycles[to, origin])
            phase, last = weights[to, origin] + 0j, int(min(limit, count))
            for k in range(8):
                phases[k], phase = phase, phase * rotation
            block_rotation, taper_slope = np.complex64(rotation**8), np.float32(2.5 / limit)
            for k in range(last):
                phases[k + 8] = phases[k] * block_rotation
            target, source = out[to], spectra[origin]
            for k in range(last):
                taper = min(np.float32(2.5) - taper_slope * np.float32(k), np.float32(1))
                target[k] += taper * phases[k] * source[k]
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
        The time of each sample.
    period : float
        The dominant period.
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
    def times_to_level(self) -> np.ndarray:
        """The time ``[station, point]`` from each station to the working level."""
        (low, high), bottom = self.level[[0, -1], :1], self.level[0, 1]
        depth = self.model.mesh.ground.points[:, -1].max() - bottom
        cell = max(min(self.model.spacing, depth / 40), np.sqrt(depth * (high - low)[0] / 6e5))
        lattice, slowness = regular_grid(self.model, cell, low, high, depth)
        z = lattice.corner[-1] - cell * np.arange(len(slowness))[:, None]
        below = np.clip((self.base - z) / cell + 0.5, 0, 1)
        solid = np.isfinite(slowness)
        mixed = below / self.velocity + (1 - below) * np.where(solid, slowness, 0)
        slowness[solid] = mixed[solid]
        nodes, weights = lattice.corners(lattice.cells(self.level))
        traveltimes = np.empty((len(self.stations), len(self.level)), np.float32)
        for first in range(0, len(traveltimes), _STATIONS_PER_BATCH):
            rows = slice(first, first + _STATIONS_PER_BATCH)
            positions = cell * lattice.cells(self.stations[rows])
            fields = table(slowness, cell, positions, "eikonal").times.reshape(len(positions), -1)
            traveltimes[rows] = np.nansum(fields[:, nodes] * weights, axis=-1)
        return traveltimes

    @cached_property
    def statics(self) -> np.ndarray:
        """What each station's move adds to a vertical ray's time."""
        profiles = zip(self.stations[:, 0], self.times_to_level, strict=True)
        vertical_times = [np.interp(x, self.level[:, 0], descent) for x, descent in profiles]
        return (self.datum - self.level[0, 1]) / self.velocity - np.array(vertical_times)

    def legs(self, which: np.ndarray, spacing: float) -> tuple[Extrapolation, Extrapolation]:
        """The downward and the upward extrapolation, for stations in order along the line."""
        at_surface, level = self.stations[which], self.level
        reach = np.tan(_TAPER_ANGLES[1]) * (at_surface[:, 1].max() - level[0, 1])
        ends = at_surface[0, 0] - reach, at_surface[-1, 0] + reach
        near = slice(*np.searchsorted(level[:, 0], ends))
        at_datum, level = at_surface * [1, 0] + [0, self.datum], level[near]
        down = -self.times_to_level[which, near].T
        up = np.linalg.norm(at_datum[:, None] - level, axis=-1) / self.velocity
        return (
            Extrapolation.between(level, at_surface, down, self.velocity, spacing),
            Extrapolation.between(at_datum, level, up, self.velocity, level[1, 0] - level[0, 0]),
        )

    def to_datum(self, traces: np.ndarray, which: np.ndarray, spacing: float) -> np.ndarray:
        """The traces of some stations, which must be in order, as they would be on the datum."""
        dt, count = self.times[1] - self.times[0], len(self.times)
        height = max(self.datum, self.stations[:, 1].max()) - self.level[0, 1]
        longest_shift = 2 * height / self.velocity + np.abs(self.statics).max()
        length = fft.next_fast_len(count + int(longest_shift / dt), True)
        step = 1 / (length * dt)
        spectra = fft.rfft(traces, length)[:, : int(3.5 / self.period / step)].astype("c8")
        for leg in self.legs(which, spacing):
            spectra = leg.apply(spectra, step)
        spectra *= np.clip(7 - 2 * self.period * step * np.arange(spectra.shape[1]), 0, 1)
        return fft.irfft(spectra, length)[:, :count]
