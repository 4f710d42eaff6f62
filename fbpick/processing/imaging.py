"""A survey's depth image, a shot at a time."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fbpick.core.errors import InputError, naming_input
from fbpick.core.gather import Gather
from fbpick.processing.kirchhoff import Aperture, Kirchhoff
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import agc
from tomography.models.grid import GridModel
from tomography.models.series import SeriesModel
from tomography.rays.lattice import Lattice
from tomography.rays.tables import table
from tomography.utils.arrays import unique_rows

log = logging.getLogger(__name__)

# The mute ends this many periods after the model's first arrival.
_MUTE_PERIODS = 1.5


@dataclass(frozen=True, eq=False)
class Migration:
    """Everything that the migration of a shot needs.

    Attributes
    ----------
    slowness : numpy.ndarray
        The model's slowness on the lattice.
    tables : str
        The method that fills the tables of times.
    times : numpy.ndarray
        The time of each sample of the traces.
    edges : numpy.ndarray
        The edges of the offset bins, in metres.
    gain : bool
        Whether traces are balanced first.
    """

    model: GridModel
    lattice: Lattice
    slowness: np.ndarray
    tables: str
    times: np.ndarray
    period: float
    aperture: Aperture
    edges: np.ndarray
    gain: bool

    @cached_property
    def operator(self) -> Kirchhoff:
        """The Kirchhoff operator, which keeps its traveltime tables from shot to shot."""
        return Kirchhoff(self.lattice, self._traveltimes, self.times, self.period, self.aperture)

    def blank(self) -> np.ndarray:
        """An empty image ``[bin, column, z]``."""
        shape = len(self.edges) - 1, self.lattice.surface.size, len(self.slowness)
        if np.prod(shape) > 5e8:
            raise InputError(
                "the image gathers would exceed 2 GB; give fewer --offset-bins or a larger --cell"
            )
        return np.zeros(shape, np.float32)

    def add(self, gather: Gather, image: np.ndarray) -> None:
        """Migrate a shot into the image, without its first arrivals."""
        assert gather.sources is not None and gather.receivers is not None
        acquisition = self.model.placed(gather.sources, gather.receivers)
        offsets = np.linalg.norm((gather.receivers - gather.sources)[:, :2], axis=1)
        used = offsets <= self.edges[-1]
        if not used.any():
            return
        # On a crooked line, stations are projected and share their tables.
        ends = np.stack([acquisition.sources, self.model.placed(*[gather.receivers] * 2).receivers])
        traces = np.zeros((used.sum(), len(self.times)), np.float32)
        traces[:, : gather.traces.shape[1]] = np.nan_to_num(gather.traces[used], False, 0, 0, 0)
        onset = np.nan_to_num(self.operator.first_arrivals(ends[:, used]))[:, None]
        traces *= np.clip(2 * ((self.times - onset) / self.period - _MUTE_PERIODS) + 1, 0, 1)
        bins = np.searchsorted(self.edges[1:-1], offsets[used])
        self.operator.migrate(agc(traces) if self.gain else traces, ends[:, used], bins, image)

    def _traveltimes(self, stations: np.ndarray) -> np.ndarray:
        if self.tables == "series":
            if not isinstance(self.model, SeriesModel):
                raise InputError("series tables need a model from invert --method series")
            z = self.lattice.corner[-1] - self.lattice.spacing * np.arange(len(self.slowness))
            return self.model.tables(stations, self.lattice.columns[:, 0], z)
        positions = self.lattice.spacing * self.lattice.cells(stations)
        return table(self.slowness, self.lattice.spacing, positions, self.tables).times[:, 0]


@dataclass(frozen=True, eq=False)
class Image:
    """A depth image and its offset gathers, as `fbpick.migrate` returns them.

    Attributes
    ----------
    gathers : numpy.ndarray
        The image gathers, shaped ``[offset, x, z]``, or ``[offset, y, x, z]`` in 3-D.
    offsets : numpy.ndarray
        The centre of each offset bin, in metres.
    z : numpy.ndarray
        The elevation of each sample in metres, from the top down.
    columns : numpy.ndarray
        The map x, y and ground elevation of each image trace, shaped ``[x, 3]``, or ``[y, x, 3]``
        in 3-D.
    """

    gathers: np.ndarray
    offsets: np.ndarray
    z: np.ndarray
    columns: np.ndarray

    @cached_property
    def stack(self) -> np.ndarray:
        """The gathers summed over offset, shaped ``[x, z]``, or ``[y, x, z]`` in 3-D."""
        return self.gathers.sum(axis=0)

    @property
    def flatness(self) -> float:
        """The semblance across offset, from about 1 / bins for noise to 1 for flat gathers."""
        power = np.einsum("b...,b...->...", self.gathers, self.gathers)
        live = np.count_nonzero(self.gathers, axis=0)
        total = np.sum(power * live, where=live > 1, dtype=float)
        return float(np.sum(self.stack**2, where=live > 1, dtype=float) / total) if total else 0.0


def stations_in(model: GridModel, midpoints: Midpoints) -> np.ndarray:
    """The survey's distinct stations in the model's frame, under its ground."""
    points = unique_rows(np.vstack([midpoints.sources, midpoints.receivers]))[0]
    with naming_input(midpoints.survey.path):
        stations = model.placed(points, points).sources
    lowered = (points[:, 2] - stations[:, -1]).max()
    if lowered > 0.5 * midpoints.step:
        log.warning(f"Stations up to {lowered:.1f} m above the model's ground are lowered onto it")
    return stations
