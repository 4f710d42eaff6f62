"""First arrivals and reflections as one operator."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tomography.grid.operators import RayOperator
from tomography.inversion.problem import Linearised
from tomography.rays.paths import Rays, scaled
from tomography.reflector.reflections import Reflections


@dataclass(frozen=True, eq=False)
class JointOperator:
    """The parameters are log slowness, and then the reflector's elevation in units of ``scale``.

    Attributes:
        direct: The operator that all the picks would have as first arrivals.
        reflected: Which of them are reflections.
    """

    direct: RayOperator
    reflected: np.ndarray
    scale: float

    def reflections(self, parameters: np.ndarray) -> Reflections:
        """The reflected rays. Any delays after the parameters are ignored."""
        rays: Rays = self.direct.rays
        mesh, layout = rays.lattice.mesh, rays.layout.take(np.flatnonzero(self.reflected))
        elevation = self.scale * parameters[mesh.size :][: mesh.size // mesh.shape[0]]
        return Reflections(rays.lattice, layout, np.exp(parameters[: mesh.size]), elevation)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        size, first = self.direct.rays.lattice.mesh.size, np.flatnonzero(~self.reflected)
        times, blocks = np.empty(len(self.reflected)), []
        if len(first):
            found = self.direct.take(first)(parameters[:size])
            times[first] = found.times
            blocks.append([found.jacobian, sparse.csr_array((len(first), len(parameters) - size))])
        if self.reflected.any():
            slowness, rays = np.exp(parameters[:size]), self.reflections(parameters)
            legs, count = rays.legs.paths(slowness), len(rays.bounces)
            paths = legs[:count] + legs[count:]
            times[self.reflected] = paths @ slowness
            blocks.append([scaled(paths, slowness), self.scale * rays.by_elevation])
        order = np.argsort(np.argsort(self.reflected, kind="stable"))
        return Linearised(times, sparse.block_array(blocks, format="csr", dtype=np.float32)[order])

    def take(self, rows: np.ndarray) -> JointOperator:
        """The operator for some of the picks."""
        return replace(self, direct=self.direct.take(rows), reflected=self.reflected[rows])
