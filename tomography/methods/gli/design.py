"""What the two layered methods share: their columns, their prior and their appraisal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.columns import ColumnGrid, LayerColumns
from tomography.geometry.mesh import Mesh, covering_axes
from tomography.inversion.engine import Solution
from tomography.inversion.lsqr import column_sums
from tomography.inversion.problem import Prior
from tomography.inversion.settings import Settings
from tomography.methods.gli.gridding import Gridding
from tomography.methods.gli.settings import GliSettings
from tomography.methods.gli.start import FlatLayers, flat_layers_of_profile
from tomography.methods.grid.appraisal import appraise
from tomography.methods.grid.design import checked_mesh, column_step, log_slowness_bounds
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays
from tomography.utils.arrays import argmin_with_margin

# Slowness is defined at no more than this many columns along an axis, on a line and over an area.
_SLOWNESS_COLUMNS = {2: 50, 3: 10}
# Picks trade a layer's thickness against its velocity. Thickness is the likelier to vary.
_SLOWNESS_STIFFNESS = 10.0
# A further layer has to predict left-out shots this much better.
_MIN_CV_GAIN_PER_LAYER = 0.055
_RAYS_FOR_COVERAGE = 5000


def columns_for(acquisition: Acquisition, settings: Settings, n_layers: int) -> LayerColumns:
    """Columns about one receiver spacing apart, where memory allows."""
    if acquisition.in_boreholes:
        raise DataError("layers need stations at the surface; use the grid method for boreholes")
    step = column_step(acquisition, settings)
    axes = covering_axes(acquisition.stations, step)
    every = max(-(-max(map(len, axes)) // _SLOWNESS_COLUMNS[acquisition.frame.ndim]), 1)
    counts = [every * -(-(len(axis) - 1) // every) + 1 for axis in axes]
    axes = tuple(axis[0] + step * np.arange(n) for axis, n in zip(axes, counts, strict=True))
    return LayerColumns(ColumnGrid(acquisition.ground, axes), every, n_layers)


def layer_prior(columns: LayerColumns, flat_layers: FlatLayers, settings: GliSettings) -> Prior:
    """Smooth layers about flat layers."""
    count, ones = columns.n_layers, np.ones(columns.n_layers)
    thickness, slowness = np.log(flat_layers.thickness), np.log(flat_layers.slowness)
    fine, coarse = columns.fine.roughness(), _SLOWNESS_STIFFNESS * columns.coarse.roughness()
    # A wave averages over a width like its depth, so deep interfaces cannot be as rough as shallow.
    stiffness = (np.cumsum(flat_layers.thickness) / flat_layers.thickness[0]) ** 0.75
    lower, upper = log_slowness_bounds(slowness, settings)
    # The prior says how far a whole layer may move, however many columns share the belief.
    std = columns.uniform(
        0.5 * ones[1:] * columns.fine.size**0.25, 0.5 * ones * columns.coarse.size**0.25
    )
    return Prior(
        columns.uniform(thickness, slowness.clip(lower, upper)),
        sparse.block_diag([fine * factor for factor in stiffness] + [coarse] * count, format="csr"),
        std,
        columns.uniform(thickness - 4, lower * ones),
        columns.uniform(thickness + 2.5, upper * ones),
        settings.blocky,
    )


def layer_mesh(
    columns: LayerColumns, acquisition: Acquisition, bottom: float, settings: Settings
) -> Mesh:
    """A mesh on the columns, with rows close enough to draw sharp interfaces."""
    step = columns.fine.level[0][1] - columns.fine.level[0][0]
    first = min(0.2 * min(step, acquisition.step), bottom / 50)
    growth = 1.04 if acquisition.frame.ndim == 2 else 1.08
    return checked_mesh(acquisition, columns.fine.level, first, growth, settings.depth or bottom)


def best_solution(solutions: list[Solution]) -> int:
    """The index with the least cross-validation error. A later one must be clearly better."""
    return argmin_with_margin([solution.cv_error for solution in solutions], _MIN_CV_GAIN_PER_LAYER)


def layers_to_grid(
    gridding: Gridding,
    lattice: Lattice,
    acquisition: Acquisition,
    parameters: np.ndarray,
    samples: np.ndarray,
) -> GridModel:
    """The layers on their mesh, appraised by posterior ``samples`` of the parameters."""
    slowness = gridding.slowness(parameters)
    perturbations = [np.log(gridding.slowness(parameters + step) / slowness) for step in samples.T]
    n_shots = len(acquisition.shots[0])
    shots = np.linspace(0, n_shots - 1, max(n_shots * _RAYS_FOR_COVERAGE // len(acquisition), 32))
    subset = acquisition.take(np.flatnonzero(np.isin(acquisition.shots[1], shots.round())))
    paths = Rays(lattice, subset).paths(slowness)
    coverage = column_sums(paths, np.full(len(subset), len(acquisition) / len(subset)))
    return appraise(acquisition.frame, lattice, slowness, coverage, np.transpose(perturbations))


def attach_layers(
    model: GridModel, gridding: Gridding, parameters: np.ndarray, samples: np.ndarray
) -> LayeredModel:
    """Attach the layers to their grid model."""
    shape = (-1, *model.mesh.shape[1:])
    bases, slowness = (values.reshape(shape) for values in gridding.layers(parameters))
    sampled_bases = [gridding.layers(parameters + step)[0].reshape(shape) for step in samples.T]
    # A layer that is hidden, or that hides a gradient, moves a base by more than noise does.
    deviation = np.hypot(np.std(sampled_bases, axis=0), 0.08 * bases)
    # A head wave constrains the rock below its interface, though its ray stays at the top.
    investigated = np.where(model.investigated > 0.7 * bases[-1], 1.3 * bases[-1], 0.0)
    investigated = np.minimum(np.maximum(model.investigated, investigated), model.mesh.depths[-1])
    return LayeredModel(
        **vars(replace(model, investigated=investigated)),
        bases=bases,
        base_deviation=deviation,
        layer_velocity=1 / slowness,
    )


def flat_layers_of_model(model: GridModel, count: int) -> FlatLayers:
    """The flat layers nearest to a model. A model with ``count`` layers gives their medians."""
    if isinstance(model, LayeredModel) and len(model.layer_velocity) == count:
        bases, velocities = (
            np.median(v.reshape(len(v), -1), axis=1) for v in (model.bases, model.layer_velocity)
        )
        return FlatLayers(np.diff(bases, prepend=0.0), 1 / velocities)
    rows = max(np.searchsorted(model.mesh.depths, 0.6 * model.investigated.max()), 4)
    profile = np.median(1 / model.velocity.reshape(len(model.velocity), -1), axis=1)
    return flat_layers_of_profile(model.mesh.depths[:rows], profile[:rows], count)
