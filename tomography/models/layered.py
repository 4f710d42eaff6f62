"""A grid model that also knows its layers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.columns import ColumnGrid, LayerColumns
from tomography.models.grid import GridModel
from tomography.rays.head_waves import HeadWaves
from tomography.utils.arrays import unique_rows

_REFRACTOR_SHARE = 0.6
# A position is a station's if it is within this share of the distance between columns.
_SAME_STATION = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class LayeredModel(GridModel):
    """A model of layers, whose velocities are also sampled on a mesh.

    It has all the attributes of `GridModel`. The arrays of layers are shaped ``[layer, x]``, or
    ``[layer, y, x]`` in 3-D.

    Attributes
    ----------
    bases : numpy.ndarray
        The depth of every layer's base but the last, in metres.
    base_deviation : numpy.ndarray
        The standard deviation of each of those depths, in metres.
    layer_velocity : numpy.ndarray
        The velocity of each layer, in m/s.
    head_waves : int
        If it is 0, times are computed on the mesh. Otherwise they are those of head waves through
        the layers, as in the method ``gli``, and this is the number of columns between the points
        at which velocities were solved for.
    station_terms : numpy.ndarray or None
        Corrections to the top layer's thickness that are too local for the mesh. Each row holds a
        station's local x (and y in 3-D), and the extra thickness there in metres. They are included
        in times and statics.
    base_probability : numpy.ndarray or None
        The probability that each base is a real interface, if the method weighed that.
    """

    bases: np.ndarray
    base_deviation: np.ndarray
    layer_velocity: np.ndarray
    head_waves: int = 0
    station_terms: np.ndarray | None = None
    base_probability: np.ndarray | None = None

    def added_thickness(self, horizontal: np.ndarray) -> np.ndarray:
        """Return the extra thickness of the top layer that ``station_terms`` gives.

        Parameters
        ----------
        horizontal : numpy.ndarray
            A row for each position, holding its local x (and y in 3-D) in metres.

        Returns
        -------
        numpy.ndarray
            The extra thickness in metres. It is 0 where there is no station.
        """
        if self.station_terms is None:
            return np.zeros(len(horizontal))
        points, index = unique_rows(horizontal)
        distance, nearest = KDTree(self.station_terms[:, :-1]).query(points)
        near = distance < _SAME_STATION * (self.mesh.level[0][1] - self.mesh.level[0][0])
        return (self.station_terms[nearest, -1] * near)[index]

    def _first_arrivals(self, acquisition: Acquisition) -> np.ndarray:
        if not self.head_waves:
            return super()._first_arrivals(acquisition)
        columns = LayerColumns(
            ColumnGrid(self.mesh.ground, self.mesh.level), self.head_waves, len(self.layer_velocity)
        )
        coarse = self.layer_velocity[
            :, *[slice(None, None, self.head_waves)] * len(self.mesh.level)
        ]
        parameters = np.log(np.append(np.diff(self.bases, axis=0, prepend=0), 1 / coarse))
        ends = acquisition.sources, acquisition.receivers
        added = np.array([self.added_thickness(points[:, :-1]) for points in ends])
        return HeadWaves(columns, acquisition).times(parameters, added)

    @property
    def reaches_refractor(self) -> bool:
        """Whether the last layer is about as fast at its top as where the deep rays run."""
        return bool(np.median(self.layer_velocity[-1]) > _REFRACTOR_SHARE * super().weathering()[1])

    def weathering(self, base_velocity: float | None = None) -> tuple[np.ndarray, float]:
        """Return the base of the weathering layer, and the typical velocity below it.

        Parameters
        ----------
        base_velocity : float, optional
            The base is where the velocity first reaches this value, in m/s. By default it is the
            top of the last layer if `reaches_refractor` is True, and is otherwise chosen as in
            `GridModel.weathering`.

        Returns
        -------
        depth : numpy.ndarray
            The depth of the base under each column of nodes, in metres.
        velocity : float
            The typical velocity below the base, in m/s.
        """
        if base_velocity is not None or not self.reaches_refractor:
            return super().weathering(base_velocity)
        return self.bases[-1], float(np.median(self.layer_velocity[-1]))

    def delay_below_weathering(self) -> np.ndarray:
        """Return the delay that sampling on the mesh smears below the deepest interface.

        Returns
        -------
        numpy.ndarray
            The extra vertical traveltime under each column of nodes, in seconds.
        """
        mesh, base = self.mesh, self.bases[-1].ravel()
        rows = np.interp(base, mesh.depths, np.gradient(mesh.depths))
        clear = np.minimum(base + 2 * rows + self.base_deviation[-1].ravel(), mesh.depths[-1])
        columns = mesh.columns.reshape(len(base), -1)
        at_base, at_clear = (mesh.interpolation(columns, depth) for depth in (base, clear))
        time = (at_clear - at_base) @ mesh.integrate_depth(1 / self.velocity).ravel()
        excess = time - (clear - base) * (at_clear @ (1 / self.velocity).ravel())
        return excess.clip(0).reshape(mesh.shape[1:])
