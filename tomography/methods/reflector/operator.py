"""First arrivals and reflections as one operator."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tomography.methods.grid.operators import RayOperator
from tomography.protocols import Linearised
from tomography.rays.paths import Rays, scale_columns
from tomography.rays.reflections import Reflections


@dataclass(frozen=True, eq=False)
class JointOperator:
    """The parameters are log slowness, and then the reflector's elevation in units of ``scale``.

    Attributes
    ----------
    direct : RayOperator
        The operator that all the picks would have as first arrivals.
    reflected : numpy.ndarray
        Which of them are reflections.
    """

    direct: RayOperator
    reflected: np.ndarray
    scale: float

    def reflections(self, parameters: np.ndarray) -> Reflections:
        """The reflected rays. Any delays after the parameters are ignored."""
        rays: Rays = self.direct.rays
        mesh, acquisition = rays.lattice.mesh, rays.acquisition.take(np.flatnonzero(self.reflected))
        elevation = self.scale * parameters[mesh.size :][: mesh.size // mesh.shape[0]]
        return Reflections(rays.lattice, acquisition, np.exp(parameters[: mesh.size]), elevation)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        size, first = self.direct.rays.lattice.mesh.size, np.flatnonzero(~self.reflected)
        times, blocks = np.empty(len(self.reflected)), []
        if len(first):
            linearised = self.direct.take(first)(parameters[:size])
            times[first] = linearised.times
            blocks.append(
                [linearised.jacobian, sparse.csr_array((len(first), len(parameters) - size))]
            )
        if self.reflected.any():
            slowness, rays = np.exp(parameters[:size]), self.reflections(parameters)
            legs, count = rays.legs.paths(slowness), len(rays.bounces)
            paths = legs[:count] + legs[count:]
            times[self.reflected] = paths @ slowness
            blocks.append([scale_columns(paths, slowness), self.scale * rays.by_elevation])
        order = np.argsort(np.argsort(self.reflected, kind="stable"))
        return Linearised(times, sparse.block_array(blocks, format="csr", dtype=np.float32)[order])

    def take(self, rows: np.ndarray) -> JointOperator:
        """The operator for a subset of the picks."""
        return replace(self, direct=self.direct.take(rows), reflected=self.reflected[rows])
