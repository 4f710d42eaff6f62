"""A model of layers that are triangulated separately, and its velocities sampled on a mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.phases import Phases
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.rays.triangles.arrivals import Arrivals
from tomography.rays.triangles.shadows import Shadows
from tomography.rays.triangles.strata import Strata


@dataclass(frozen=True, eq=False, kw_only=True)
class StrataModel(LayeredModel):
    """Times and velocities come from the ``strata``. The last of the ``bases`` is the model's."""

    strata: Strata

    def velocity_at(self, points: ArrayLike) -> np.ndarray:
        """The velocity at map positions ``[n, 3]``."""
        local = self.frame.to_local(np.atleast_2d(np.asarray(points, float)))
        return self.strata.velocity(None, local)

    def phase_times(self, acquisition: Acquisition, phases: Phases) -> np.ndarray:
        """The time of each pair's phase; NaN where no ray carries it."""
        require_surface_receivers(acquisition)
        arrivals = Arrivals(self.strata, acquisition, phases)
        times = np.where(arrivals.traced, arrivals.times, np.nan)
        times[Shadows(arrivals).picks] = np.nan
        return times

    def weathering(self, base_velocity: float | None = None) -> tuple[np.ndarray, float]:
        """By velocity, as in a smooth model, since these layers may reach the mantle."""
        return GridModel.weathering(self, base_velocity)


def require_surface_receivers(acquisition: Acquisition) -> None:
    """Rays are traced to the ground, and carried back as plane waves to receivers just under it."""
    if (
        acquisition.ground.depth_of(acquisition.geophones[0]).max()
        > 0.02 * acquisition.offsets.max()
    ):
        raise DataError(
            "rays through layers end at the model's top, and some receivers lie far below it. "
            "Check the elevations; for sea-floor receivers, swap them with the sources"
        )
