"""The model about which a reflection's times are linearised: uniform, or a refraction model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse
from scipy.ndimage import uniform_filter1d

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.mesh import Mesh, covering_axes
from tomography.methods.pef.straight import Background
from tomography.models.grid import GridModel
from tomography.rays.lattice import Lattice, spacing_for
from tomography.rays.reflections import Reflections

_MAX_COLUMNS, _LATTICE_NODES = 600, 3e5
# A refraction model is trusted down to this share of its depth of investigation, and of the
# reflector's depth at most.
_TRUSTED_SHARE, _MAX_SHARE_OF_REFLECTOR = 0.7, 0.5
_FITS = 2


@dataclass(frozen=True, eq=False)
class Reference:
    """A background on a mesh that reaches the reflector, and the reflection's rays through it.

    Attributes
    ----------
    uniform : Background
        The reflector, and the velocity of all that a refraction model does not give.
    slowness : numpy.ndarray
        At each node of ``mesh``.
    uniform_share : numpy.ndarray
        At each node, how much of the slowness is the uniform velocity's.
    spread : sparse.csr_array
        The matrix from the anomalies' nodes to the nodes of ``mesh``.
    jacobian : sparse.csr_array
        The derivatives of ``times`` by the relative change of slowness at the anomalies' nodes.
    uniform_times : numpy.ndarray
        The part of each time that is spent at the uniform velocity.
    lengths : numpy.ndarray
        The length of ray at each node of ``mesh``.
    bounces : numpy.ndarray
        The x of each reflection point, as a column.
    """

    uniform: Background
    mesh: Mesh
    slowness: np.ndarray
    uniform_share: np.ndarray
    spread: sparse.csr_array
    times: np.ndarray
    jacobian: sparse.csr_array
    uniform_times: np.ndarray
    lengths: np.ndarray
    bounces: np.ndarray


def straight_reference(acquisition: Acquisition, uniform: Background, shallow: Mesh) -> Reference:
    """Bevc's own background, in which rays are straight."""
    cell, bottom = shallow.depths[1], acquisition.ground.points[:, -1].max() - uniform.elevation
    mesh = replace(shallow, depths=np.arange(0, 1.05 * bottom + 3 * cell, cell))
    paths, times = uniform.paths(acquisition, shallow), uniform.times(acquisition)
    spread = sparse.eye_array(mesh.size, shallow.size, format="csr")
    return Reference(
        uniform,
        mesh,
        np.full(mesh.size, 1 / uniform.velocity),
        np.ones(mesh.size),
        spread,
        times,
        paths / uniform.velocity,
        times,
        spread @ paths.sum(axis=0),
        uniform.bounces(acquisition)[:, :1],
    )


def refracted_reference(
    acquisition: Acquisition,
    observed: np.ndarray,
    guess: Background,
    shallow: Mesh,
    start: GridModel,
    hold_reflector: bool,
) -> Reference:
    """A refraction model over the uniform velocity and the reflector that fit the times best.

    Rays bend in it, and leave from the stations' own elevations.
    """
    ground, cell = acquisition.ground, shallow.depths[1]
    bottom = ground.points[:, -1].max() - guess.elevation
    step = min(cell, start.mesh.level[0][1] - start.mesh.level[0][0])
    level = covering_axes(acquisition.stations, max(step, np.ptp(shallow.level[0]) / _MAX_COLUMNS))
    close = start.mesh.depths[np.append(True, np.diff(start.mesh.depths) < cell)]
    depths = np.append(close, np.arange(close[-1] + cell, 1.3 * bottom + 3 * cell, cell))
    mesh = Mesh(ground, depths, level)
    nodes, depth = mesh.nodes.reshape(-1, 2), mesh.by_row(depths).ravel()
    given = 1 / start.velocity_at(acquisition.frame.to_map(nodes))
    # The rays' reach is ragged, and a step in the velocity that followed it would be an anomaly.
    trusted = min(_TRUSTED_SHARE * np.median(start.investigated), _MAX_SHARE_OF_REFLECTOR * bottom)
    share = np.clip(2 * depth / max(trusted, depths[1]) - 2, 0, 1)
    deep = uniform_filter1d(given.reshape(mesh.shape), mesh.shape[1] // 2, 1).ravel()
    given += np.clip(2 * share, 0, 1) * (deep - given)

    lattice, uniform = Lattice(mesh, spacing_for(mesh, step / 3, _LATTICE_NODES)), guess
    for number in range(_FITS + 1):
        slowness = (1 - share) * given + share / uniform.velocity
        rays = Reflections(
            lattice, acquisition, slowness, np.full(mesh.shape[1], uniform.elevation)
        )
        legs = rays.legs.paths(slowness)
        paths = legs[: len(observed)] + legs[len(observed) :]
        times, uniform_times = paths @ slowness, paths @ share / uniform.velocity
        if number < _FITS:
            by_elevation = rays.by_elevation.sum(axis=1) * (not hold_reflector)
            uniform = _refit(uniform, observed - times, uniform_times, by_elevation, bottom)
    if uniform.elevation >= ground.points[:, -1].min() - shallow.depths[-1]:
        raise DataError("under this start model the reflector lies within the near surface")
    spread = shallow.interpolation(nodes[:, :1], depth) * (depth <= shallow.depths[-1])[:, None]
    spread = sparse.csr_array(spread)
    jacobian = paths @ sparse.csr_array(spread * slowness[:, None], dtype=np.float32)
    share *= 1 / (uniform.velocity * slowness)
    return Reference(
        uniform,
        mesh,
        slowness,
        share,
        spread,
        times,
        jacobian,
        uniform_times,
        paths.sum(axis=0),
        rays.bounces[:, :1],
    )


def _refit(
    uniform: Background,
    residuals: np.ndarray,
    uniform_times: np.ndarray,
    by_elevation: np.ndarray,
    depth: float,
) -> Background:
    """A robust Gauss-Newton step in the log velocity and the reflector's elevation."""
    design = np.column_stack([-uniform_times, depth * by_elevation])
    step = optimize.least_squares(
        lambda trial: design @ trial - residuals,
        np.zeros(2),
        lambda _: design,
        (-0.12, 0.12),
        loss="soft_l1",
        f_scale=1e-3 * float(np.median(uniform_times)),
    ).x
    rise = depth * step[1] * by_elevation.any()
    return Background(float(uniform.velocity * np.exp(step[0])), float(uniform.elevation + rise))


def weathering_delays(acquisition: Acquisition, start: GridModel) -> np.ndarray:
    """The vertical delay of a model's weathering at both ends of each pair."""
    base, velocity = start.weathering()
    above = start.mesh.by_row(start.mesh.depths) <= base
    delay = start.mesh.integrate_depth(above * (1 / start.velocity - 1 / velocity))[-1]
    ends = (acquisition.frame.to_map(p) for p in (acquisition.sources, acquisition.receivers))
    places = (start.frame.to_local(points)[:, :-1] for points in ends)
    return np.sum([start.mesh.horizontal_interpolation(p) @ delay.ravel() for p in places], axis=0)
