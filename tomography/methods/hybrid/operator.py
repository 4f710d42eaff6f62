"""First arrivals through layers with gradients, traced on a grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tomography.methods.gli.gridding import Gridding
from tomography.protocols import Linearised
from tomography.rays.paths import Rays


@dataclass(frozen=True, eq=False)
class LayeredRays:
    """True first arrivals through gridded layers."""

    gridding: Gridding
    rays: Rays

    def __call__(self, parameters: np.ndarray) -> Linearised:
        slowness = self.gridding.slowness(parameters)
        paths = self.rays.paths(slowness)
        times = (paths @ slowness.astype(np.float32)).astype(float)
        return Linearised(times, paths @ self.gridding.jacobian(parameters))

    def take(self, rows: np.ndarray) -> LayeredRays:
        """The operator for a subset of the picks."""
        return replace(self, rays=Rays(self.rays.lattice, self.rays.acquisition.take(rows)))
