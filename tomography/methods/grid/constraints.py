"""What is known of a grid model beforehand: velocities at some points, and a layer of water."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import Mesh
from tomography.inversion.problem import Prior
from tomography.inversion.ties import Ties
from tomography.protocols import Linearised


def velocity_ties(mesh: Mesh, known: np.ndarray | None) -> Ties | None:
    """Ties on the log slowness at a mesh's nodes, from `TraveltimeData.known`."""
    if known is None:
        return None
    points, (slowness, sigma) = known[:, :-2], known[:, -2:].T
    depth = mesh.ground.depth_of(points)
    within = depth <= mesh.depths[-1]
    if not within.any():
        raise DataError("none of the known velocities lies within the model")
    weights = mesh.interpolation(points[within, :-1], depth[within])

    def log_slowness(parameters: np.ndarray) -> Linearised:
        parts = sparse.csr_array(weights * np.exp(parameters))
        total = parts.sum(axis=1)
        return Linearised(np.log(total), parts / total[:, None])

    return Ties(np.log(slowness[within]), (sigma / slowness)[within], log_slowness)


def water_depth(acquisition: Acquisition, horizontal: np.ndarray) -> np.ndarray:
    """The depth of the bed at horizontal positions; 0 on land, and where no station shows it."""
    bed = acquisition.bed or acquisition.ground
    return np.maximum(acquisition.ground(horizontal) - bed(horizontal), 0)


def with_water(prior: Prior, mesh: Mesh, data: TraveltimeData) -> Prior:
    """The prior with the nodes in any water held, and with no smoothing across the bed."""
    if data.water_velocity is None:
        return prior
    wet = (mesh.by_row(mesh.depths) < water_depth(data.acquisition, mesh.columns) - 1e-6).ravel()
    reference = np.where(wet, -np.log(data.water_velocity), prior.reference)
    roughness = prior.roughness[abs(prior.roughness) @ wet.astype(float) == 0]
    return replace(prior, reference=reference, roughness=roughness).with_fixed(wet)
