"""The uncertainty and the depth of investigation of a grid model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh
from tomography.models import profiles
from tomography.models.grid import GridModel
from tomography.rays.lattice import Lattice

# The depth of investigation has this fraction of a column's rays below it, and at least one ray.
_FRACTION_BELOW = 0.01
_DEPTH_UNCERTAINTY = 0.2
# A ramp reaches the rock's velocity well below the step that it stands for, and seldom above it.
# These are the deviations of ln(depth) on either side.
_SAMPLES, _SHALLOWER, _DEEPER = 40, 0.3, 0.13


def appraise(
    frame: Frame, lattice: Lattice, slowness: np.ndarray, coverage: np.ndarray, samples: np.ndarray
) -> GridModel:
    """The model and its errors, from posterior perturbations ``[node, sample]`` of log slowness."""
    mesh = lattice.mesh
    slowness, coverage = slowness.reshape(mesh.shape), coverage.reshape(mesh.shape)
    time_changes = mesh.integrate_depth(slowness[..., None] * samples.reshape(*mesh.shape, -1))
    # Models that fit alike still differ by several per cent in their vertical times.
    time_std = np.sqrt(
        np.mean(time_changes**2, axis=-1) + (0.07 * mesh.integrate_depth(slowness)) ** 2
    )
    std, depth = deviation(mesh, np.log(slowness), samples), investigated_depth(mesh, coverage)
    model = GridModel(frame, mesh, 1 / slowness, coverage, std, time_std, depth, lattice.spacing)
    return replace(model, quantiles=_quantiles(model, samples))


def _quantiles(model: GridModel, changes: np.ndarray) -> np.ndarray:
    """The samples all have the model's own form, so each is also moved up or down as a whole."""
    mesh, half = model.mesh, np.resize(np.arange(changes.shape[1]), _SAMPLES // 2)
    changes = changes.T[half].reshape(-1, *mesh.shape).astype(np.float32)
    reach = profiles.reach_of(mesh, model.investigated)
    best = profiles.profiles_of(mesh, np.log(model.velocity[None], dtype=np.float32), reach)
    # Smoothing lets the velocity fall with depth as readily as rise, which real ground seldom does.
    changes = profiles.held_below(mesh, np.concatenate([changes, -changes[::-1]]), reach)
    drawn = np.sort(best - changes, axis=1)
    scores = profiles.normal_scores(_SAMPLES)
    factors = np.exp(scores * np.where(scores < 0, _SHALLOWER, _DEEPER))
    wanted = np.multiply.outer(1 / factors, mesh.depths.reshape(-1, *[1] * len(mesh.level)))
    return profiles.quantiles_of(profiles.resampled(drawn, mesh.depths, wanted))


def investigated_depth(mesh: Mesh, coverage: np.ndarray) -> np.ndarray:
    """For each column, the depth below which hardly any ray passes."""
    cell = mesh.level[0][1] - mesh.level[0][0]
    rays = gaussian_filter(coverage / cell, (0, *[1.2] * len(mesh.level)), mode="nearest")
    below = np.cumsum(rays[::-1], axis=0)[::-1].reshape(len(mesh.depths), -1)
    threshold = np.maximum(_FRACTION_BELOW * below[0], 0.7)
    depths = [
        np.interp(-n, -column, mesh.depths) for n, column in zip(threshold, below.T, strict=True)
    ]
    return np.reshape(depths, mesh.shape[1:])


def deviation(mesh: Mesh, log_slowness: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The standard deviation of log slowness, from posterior ``samples[node, sample]``.

    The samples are all smooth, but first arrivals cannot tell a ramp from a step somewhere within
    it. So the change that a shift of a fifth of the depth would bring is added in quadrature.
    """
    slope = np.gradient(log_slowness.reshape(mesh.shape), mesh.depths, axis=0)
    unresolved = slope * _DEPTH_UNCERTAINTY * mesh.by_row(mesh.depths + mesh.depths[1])
    variance = np.mean(samples**2, axis=1).reshape(mesh.shape) + unresolved**2
    return np.sqrt(gaussian_filter(variance, 1.0, mode="nearest"))
