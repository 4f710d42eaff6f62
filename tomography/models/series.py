"""A model whose times come from a series, and not from rays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.models.grid import GridModel

if TYPE_CHECKING:
    from tomography.models.series_basis import Basis

# A series is evaluated beyond its box's edges by up to this fraction of the box's size.
_MARGIN = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesModel(GridModel):
    """The mesh samples the series' slowness. See `tomography.models.series_basis.Basis`.

    Attributes
    ----------
    factor : numpy.ndarray
        ``F``, where the coefficients' posterior covariance is ``F Fᵀ``.
    """

    box: np.ndarray
    orders: np.ndarray
    coefficients: np.ndarray
    factor: np.ndarray

    def traveltime_deviations(self, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray:
        """Return the posterior standard deviation of each of `traveltimes`.

        Parameters
        ----------
        sources : array_like
            The x, y and elevation of each, in metres, shaped ``[pair, 3]``. One may serve all.
        receivers : array_like
            The same for the receivers.

        Returns
        -------
        numpy.ndarray
            In seconds.

        Examples
        --------
        >>> fbpick.read_model("series.nc").traveltime_deviations([600, 0, 0], [0, 0, -500]) < 0.001
        array([ True])
        """
        return np.linalg.norm(self._evaluate(self.placed(sources, receivers), self.factor), axis=1)

    def tables(self, stations: np.ndarray, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Times ``[station, z, x]`` from local stations; NaN beyond the series' box."""
        if not self._inside(stations).all():
            raise DataError("some stations lie outside the box that the series was fitted in")
        times = np.array(
            [self._basis.on_grid(self.coefficients, station, x, z) for station in stations]
        )
        times[:, ~self._inside(np.stack(np.meshgrid(x, z), axis=-1))] = np.nan
        return times

    def _first_arrivals(self, acquisition: Acquisition) -> np.ndarray:
        return self._evaluate(acquisition, self.coefficients)

    def _evaluate(self, acquisition: Acquisition, coefficients: np.ndarray) -> np.ndarray:
        times = self._basis.evaluate(coefficients, acquisition.sources, acquisition.receivers)
        times[~(self._inside(acquisition.sources) & self._inside(acquisition.receivers))] = np.nan
        return times

    def _inside(self, points: np.ndarray) -> np.ndarray:
        reach = (0.5 + _MARGIN) * np.ptp(self.box, axis=0)
        return (np.abs(points - self.box.mean(axis=0)) <= reach).all(axis=-1)

    @property
    def _basis(self) -> Basis:
        from tomography.models.series_basis import Basis

        return Basis(self.box, tuple(self.orders.tolist()))
