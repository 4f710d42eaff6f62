"""Kirchhoff prestack depth migration, and the modelling that is its adjoint.

Notes
-----
The image is ``m(x) = Σ w_s(x) w_g(x) d(t_s(x) + t_g(x))`` over traces, after a filter that
undoes the phase shift of the summation. Each trace is kept at several bandwidths, and an image
point reads the widest one that is not aliased on the receiver side.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from tomography.rays.lattice import Lattice
from tomography.utils.compiling import compiled
from tomography.utils.threads import thread_count, thread_map

# Maps stations in local coordinates to traveltimes [station, *grid]; NaN where no wave arrives.
TraveltimeFunction = Callable[[np.ndarray], np.ndarray]
_BANDS, _BAND_RATIO = 7, 2**0.5
_OVERSAMPLING = 2
_TRACES_PER_BATCH, _STATIONS_PER_BATCH = 64, 16
_TABLE_BYTES = 8e8
# The share of the aperture, and of the steepest angle, over which the weight falls to 0.
_TAPER = 0.25


@dataclass(frozen=True)
class Aperture:
    """The part of the image that a trace may contribute to.

    Attributes
    ----------
    reach : float
        The greatest horizontal distance from its midpoint, in metres.
    angle : float
        The greatest angle of either ray from the vertical at the image point, in degrees.
    trace_spacing : float
        In metres, for the anti-alias filter. 0 turns that off.
    dip : float
        The greatest dip of a reflector, in degrees. The bisector of the two rays is its normal.
    in_well : bool
        Whether that spacing is vertical, and not horizontal.
    """

    reach: float
    angle: float
    trace_spacing: float
    dip: float = 90.0
    in_well: bool = False


class Kirchhoff:
    """The operator from traces to an image ``[bin, column, z]``, with columns in flat order.

    A station's traveltime table is computed on first use. When the cache is full, the least
    recently used table is dropped.
    """

    def __init__(
        self,
        lattice: Lattice,
        timer: TraveltimeFunction,
        times: np.ndarray,
        period: float,
        aperture: Aperture,
    ) -> None:
        self.lattice, self.timer, self.times, self.aperture = lattice, timer, times, aperture
        self.dt = float(times[1] - times[0])
        self.columns = lattice.columns.reshape(lattice.surface.size, -1)
        self.shape = len(self.columns), len(lattice.solid)
        n_axes = (self.columns.shape[1] + 1) * (aperture.dip < 90)
        slots = int(_TABLE_BYTES / ((9 + n_axes) * np.prod(self.shape)))
        slots = max(slots, 2 * _STATIONS_PER_BATCH)
        # Memory is only claimed as slots are written.
        self.tables = tuple(np.empty((slots, *self.shape), kind) for kind in ("f4", "f4", "u1"))
        self.directions = np.empty((slots, *self.shape, n_axes), "i1")
        self.slots: dict[bytes, int] = {}
        self.length = fft.next_fast_len(len(times) + 4 * int(np.ceil(period / self.dt)) + 16, True)
        self.highest = min(3 / period, 0.5 / self.dt)
        f = fft.rfftfreq(self.length, self.dt)
        limits = self.highest * _BAND_RATIO ** -np.arange(_BANDS)[:, None]
        passbands = np.clip(2.5 - 2 * f / limits, 0, 1) * (f < 0.499 / self.dt)
        self.filters = (passbands * (-1j * f * period) ** (self.columns.shape[1] / 2)).astype("c8")

    def migrate(
        self, traces: np.ndarray, ends: np.ndarray, bins: np.ndarray, image: np.ndarray
    ) -> None:
        """Add traces to an image. ``ends`` is ``[2, trace, axis]``: local sources and receivers."""
        strips = np.array_split(np.arange(self.shape[0]), 4 * thread_count())
        for rows, layout in self._batches(ends, bins):
            spectra = fft.rfft(traces[rows].astype("f4"), self.length)[:, None] * self.filters
            bands = fft.irfft(spectra, _OVERSAMPLING * self.length, workers=thread_count())
            thread_map(lambda strip: _kirchhoff_sum(bands, image, strip, layout, True), strips)  # noqa: B023

    def model(self, image: np.ndarray, ends: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The traces that an image makes: the adjoint of `migrate`."""
        traces, columns = np.empty((len(bins), len(self.times)), "f4"), np.arange(self.shape[0])
        for rows, layout in self._batches(ends, bins):
            bands = np.zeros((len(bins[rows]), _BANDS, _OVERSAMPLING * self.length), "f4")
            _kirchhoff_sum(bands, image, columns, layout, False)
            spectra = (fft.rfft(bands)[..., : self.filters.shape[1]] * self.filters.conj()).sum(1)
            traces[rows] = fft.irfft(spectra, self.length)[:, : len(self.times)] / _OVERSAMPLING
        return traces

    def first_arrivals(self, ends: np.ndarray) -> np.ndarray:
        """The first-arrival time from each source to its receiver, or NaN."""
        arrivals = np.empty(ends.shape[1])
        nodes, weights = self.lattice.corners(self.lattice.cells(ends[1]))
        z, column = np.divmod(nodes, self.shape[0])
        for rows in self._batch_slices(len(arrivals)):
            slots = self._load_tables(ends[:, rows])[0, :, None]
            samples = self.tables[0][slots, column[rows], z[rows]]
            arrivals[rows] = np.sum(samples * weights[rows], axis=1, where=weights[rows] > 0)
        seconds = arrivals * self.dt / _OVERSAMPLING + self.times[0] / 2
        return np.where(arrivals < 1e7, seconds, np.nan)

    def _batch_slices(self, count: int) -> Iterator[slice]:
        size = min(_TRACES_PER_BATCH, len(self.tables[0]) // 2)
        return (slice(first, first + size) for first in range(0, count, size))

    def _batches(self, ends: np.ndarray, bins: np.ndarray) -> Iterator[tuple[slice, Any]]:
        for rows in self._batch_slices(len(bins)):
            distance = np.linalg.norm(self.columns - ends[:, rows, None, :-1].mean(axis=0), axis=2)
            taper = np.clip((1 - distance / self.aperture.reach) / _TAPER, 0, 1).astype("f4")
            last = np.float32(_OVERSAMPLING * (len(self.times) - 1))
            slots = self._load_tables(ends[:, rows])
            dips = self.directions, np.float32(np.tan(np.radians(self.aperture.dip)))
            yield rows, (self.tables, slots, bins[rows], taper, last, dips)

    def _load_tables(self, ends: np.ndarray) -> np.ndarray:
        stations = ends.reshape(-1, ends.shape[-1])
        keys, missing = [station.tobytes() for station in stations], {}
        for key, station in zip(keys, stations, strict=True):
            if key in self.slots:
                self.slots[key] = self.slots.pop(key)
            else:
                missing[key] = station
        while missing:
            batch = list(missing)[:_STATIONS_PER_BATCH]
            fields = self.timer(np.array([missing.pop(key) for key in batch]))
            for key, times in zip(batch, fields, strict=True):
                full = len(self.slots) == len(self.tables[0])
                slot = self.slots.pop(next(iter(self.slots))) if full else len(self.slots)
                self.slots[key] = slot
                gradient = np.gradient(times, self.lattice.spacing)
                tables = self._station_tables(times, gradient)
                for table, values in zip(self.tables, tables, strict=True):
                    table[slot] = values.reshape(self.shape[::-1]).T
                if self.directions.shape[-1]:
                    unit = np.nan_to_num(gradient / (np.linalg.norm(gradient, axis=0) + 1e-30))
                    self.directions[slot] = (127 * unit).round().reshape(-1, *self.shape[::-1]).T
        return np.array([self.slots[key] for key in keys]).reshape(2, -1)

    def _station_tables(
        self, times: np.ndarray, gradient: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A station's term of the sample index, its weight, and its anti-alias band."""
        vertical, *components = gradient
        horizontal = np.sqrt(sum(component * component for component in components))
        angle = np.arctan2(horizontal, vertical)
        taper = np.clip((1 - angle / np.float32(np.radians(self.aperture.angle))) / _TAPER, 0, 1)
        weight = np.nan_to_num(taper * np.sqrt(np.abs(np.cos(angle))))
        slope = np.abs(vertical) if self.aperture.in_well else horizontal
        excess = np.fmax(2 * self.aperture.trace_spacing * self.highest * slope, 1)
        band = np.minimum(np.log2(excess) / np.float32(np.log2(_BAND_RATIO)) + 0.5, _BANDS - 1)
        samples = (times - np.float32(self.times[0] / 2)) * np.float32(_OVERSAMPLING / self.dt)
        return np.nan_to_num(samples, nan=1e12), weight, band


@compiled
def _limit_dip(
    down: np.ndarray, up: np.ndarray, steepest: float, weights: np.ndarray, out: np.ndarray
) -> None:
    """Taper a column's weights where two rays could only meet a reflector that is too steep."""
    for z in range(len(out)):
        across = np.float32(0)
        for axis in range(1, down.shape[1]):
            across += (np.float32(down[z, axis]) + np.float32(up[z, axis])) ** 2
        vertical = max(np.float32(down[z, 0]) + np.float32(up[z, 0]), np.float32(1e-3))
        out[z] = weights[z] * min(max((1 - np.sqrt(across) / (vertical * steepest)) / _TAPER, 0), 1)


@compiled
def _kirchhoff_sum(
    bands: np.ndarray, image: np.ndarray, columns: np.ndarray, layout: Any, migrating: bool
) -> None:
    (samples, weights, band), slots, bins, taper, last, (directions, steepest) = layout
    length, one = np.uint32(bands.shape[2]), np.uint32(1)
    limited = np.empty(image.shape[-1], np.float32)
    for trace in range(len(bands)):
        source, receiver, data = slots[0, trace], slots[1, trace], bands[trace].reshape(-1)
        for column in columns:
            scale = taper[trace, column]
            if scale == 0:
                continue
            down, up = samples[source, column], samples[receiver, column]
            down_weights, up_weights = weights[source, column], weights[receiver, column]
            if directions.shape[-1]:
                rays = directions[source, column], directions[receiver, column]
                _limit_dip(rays[0], rays[1], steepest, up_weights, limited)
                up_weights = limited
            band_index, out = band[receiver, column], image[bins[trace], column]
            for z in range(len(out)):
                position, weight = down[z] + up[z], scale * down_weights[z] * up_weights[z]
                if weight > 0 and 0 <= position < last:
                    index = np.uint32(position)
                    next_weight = weight * (position - np.float32(index))
                    at = index + band_index[z] * length
                    if migrating:
                        out[z] += (weight - next_weight) * data[at] + next_weight * data[at + one]
                    else:
                        data[at] += (weight - next_weight) * out[z]
                        data[at + one] += next_weight * out[z]
