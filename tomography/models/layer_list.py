"""Level layers that have no place yet: they take the ground of the survey that uses them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.mesh import Mesh, covering_axes, graded_depths
from tomography.models.layered import LayeredModel
from tomography.rays.lattice import spacing_for

_MAX_COLUMNS = {2: 400, 3: 40}


@dataclass(frozen=True, eq=False)
class LayerList:
    """Each layer's velocity, and the depth of every base but the last, in m/s and metres."""

    velocities: np.ndarray
    bases: np.ndarray

    def under(self, acquisition: Acquisition) -> LayeredModel:
        """The model in which these layers follow a survey's ground."""
        extent = np.ptp(acquisition.stations[:, :-1], axis=0).max()
        step = max(acquisition.step, extent / _MAX_COLUMNS[acquisition.frame.ndim])
        deepest = acquisition.ground.depth_of(acquisition.stations).max()
        bottom = 1.5 * max(self.bases[-1], deepest) + step
        edges = np.outer(self.bases, [0.999, 1.001]).ravel()
        depths = np.union1d(graded_depths(bottom / 100, 1.05, bottom), edges)
        mesh = Mesh(acquisition.ground, depths, covering_axes(acquisition.stations, step))
        zeros, ones = np.zeros(mesh.shape), np.ones(mesh.shape[1:])
        return LayeredModel(
            acquisition.frame,
            mesh,
            zeros + mesh.by_row(self.velocities[np.searchsorted(self.bases, depths)]),
            zeros,
            zeros,
            zeros,
            bottom * ones,
            spacing_for(mesh, min(step / 3, self.bases[0] / 8), 2e6),
            bases=np.multiply.outer(self.bases, ones),
            base_deviation=np.multiply.outer(0 * self.bases, ones),
            layer_velocity=np.multiply.outer(self.velocities, ones),
            # Head waves are exact for level layers, but every layer must then carry one.
            head_waves=int((np.diff(self.velocities) > 0).all()),
        )
