"""A model whose times come from a series, and not from rays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from tomography.errors import DataError
from tomography.models.grid import GridModel
from tomography.models.layout import Layout

if TYPE_CHECKING:
    from tomography.series.basis import Basis

# A series is used this share of its box beyond the box's edges.
_MARGIN = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesModel(GridModel):
    """The mesh pictures the series' slowness. See `tomography.series.basis.Basis`.

    Attributes:
        factor: ``F``, where the coefficients' posterior covariance is ``F Fᵀ``.
    """

    box: np.ndarray
    orders: np.ndarray
    coefficients: np.ndarray
    factor: np.ndarray

    def traveltime_deviations(self, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray:
        """The posterior standard deviation of each of `traveltimes`, in seconds."""
        return np.linalg.norm(self._at(self.placed(sources, receivers), self.factor), axis=1)

    def tables(self, stations: np.ndarray, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Times ``[station, z, x]`` from local stations; NaN beyond the series' box."""
        if not self._inside(stations).all():
            raise DataError("some stations lie outside the box that the series was fitted in")
        found = np.array([self._basis.on_grid(self.coefficients, at, x, z) for at in stations])
        found[:, ~self._inside(np.stack(np.meshgrid(x, z), axis=-1))] = np.nan
        return found

    def _first_arrivals(self, layout: Layout) -> np.ndarray:
        return self._at(layout, self.coefficients)

    def _at(self, layout: Layout, coefficients: np.ndarray) -> np.ndarray:
        found = self._basis.evaluate(coefficients, layout.sources, layout.receivers)
        found[~(self._inside(layout.sources) & self._inside(layout.receivers))] = np.nan
        return found

    def _inside(self, points: np.ndarray) -> np.ndarray:
        reach = (0.5 + _MARGIN) * np.ptp(self.box, axis=0)
        return (np.abs(points - self.box.mean(axis=0)) <= reach).all(axis=-1)

    @property
    def _basis(self) -> Basis:
        from tomography.series.basis import Basis

        return Basis(self.box, tuple(self.orders.tolist()))
