"""Forward operators whose parameters are the logarithm of slowness at the nodes of a mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from tomography.geometry.acquisition import Acquisition
from tomography.protocols import Linearised
from tomography.rays.adjoint import adjoint_gradient
from tomography.rays.fresnel import fresnel_kernels
from tomography.rays.paths import Rays, scale_columns


@dataclass(frozen=True, eq=False)
class RayOperator:
    """Times along rays.

    Attributes
    ----------
    straight : bool
        Do not bend the rays.
    frequency : float, optional
        Spread each ray's sensitivity over its Fresnel volume at this frequency.
    """

    rays: Rays
    straight: bool = False
    frequency: float | None = None

    def __call__(self, parameters: np.ndarray) -> Linearised:
        slowness = np.exp(parameters)
        paths = self.rays.paths(None if self.straight else slowness)
        times = (paths @ slowness.astype(np.float32)).astype(float)
        if self.frequency is not None:
            paths = fresnel_kernels(self.rays, slowness, paths, self.frequency)
        return Linearised(times, scale_columns(paths, slowness))

    def take(self, rows: np.ndarray) -> RayOperator:
        """The operator for a subset of the picks."""
        return self.on(self.rays.acquisition.take(rows))

    def on(self, acquisition: Acquisition) -> RayOperator:
        """The operator for other picks of the same survey."""
        return replace(self, rays=type(self.rays)(self.rays.lattice, acquisition))


@dataclass(frozen=True, eq=False)
class AdjointOperator:
    """The same times, with the solver's adjoint in place of a Jacobian. No matrix is kept."""

    rays: Rays

    def __call__(self, parameters: np.ndarray) -> Linearised:
        slowness = np.exp(parameters)
        jacobian = LinearOperator(
            (len(self.rays.acquisition), len(parameters)),
            matvec=None,
            rmatvec=lambda weights: (
                slowness * adjoint_gradient(self.rays, slowness, weights.ravel())
            ),
            dtype=float,
        )
        return Linearised(self.rays.times(slowness), jacobian)

    def take(self, rows: np.ndarray) -> AdjointOperator:
        """The operator for a subset of the picks."""
        return AdjointOperator(Rays(self.rays.lattice, self.rays.acquisition.take(rows)))
