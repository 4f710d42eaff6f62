"""The columns of layers, their prior and their appraisal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.columns import ColumnGrid, LayerColumns
from tomography.geometry.mesh import Mesh, covering_axes
from tomography.inversion.lsqr import column_sums
from tomography.inversion.problem import Prior
from tomography.inversion.settings import Settings
from tomography.methods.gli.constraints import LayerStart
from tomography.methods.gli.gridding import Gridding
from tomography.methods.gli.settings import GliSettings
from tomography.methods.grid.appraisal import appraise
from tomography.methods.grid.design import checked_mesh, column_step, log_slowness_bounds
from tomography.models import profiles
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays

# Slowness is defined at no more than this many columns along an axis, on a line and over an area.
_SLOWNESS_COLUMNS = {2: 50, 3: 10}
# Picks trade a layer's thickness against its velocity. Thickness is the likelier to vary.
_SLOWNESS_STIFFNESS = 10.0
_RAYS_FOR_COVERAGE = 5000
_SAMPLES, _HIDDEN_STD, _STEP_STD = 40, 0.2, 0.11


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


def layer_prior(columns: LayerColumns, start: LayerStart, settings: GliSettings) -> Prior:
    """Layers that depart smoothly from their start."""
    count, ones, flat = columns.n_layers, np.ones(columns.n_layers), start.flat
    thickness = np.log(np.diff(start.at(columns.fine.positions)[0], axis=0, prepend=0)).ravel()
    slowness = np.log(start.at(columns.coarse.positions)[1]).ravel()
    fine, coarse = columns.fine.roughness(), _SLOWNESS_STIFFNESS * columns.coarse.roughness()
    # A wave averages over a width like its depth, so deep interfaces cannot be as rough as shallow.
    stiffness = (np.cumsum(flat.thickness) / flat.thickness[0]) ** 0.75
    lower, upper = log_slowness_bounds(slowness, settings)
    # The prior says how far a whole layer may move, however many columns share the belief.
    std = columns.uniform(
        0.5 * ones[1:] * columns.fine.size**0.25, 0.5 * ones * columns.coarse.size**0.25
    )
    prior = Prior(
        np.append(thickness, slowness.clip(lower, upper)),
        sparse.block_diag([fine * factor for factor in stiffness] + [coarse] * count, format="csr"),
        std,
        np.append(thickness - 4, 0 * slowness + lower),
        np.append(thickness + 2.5, 0 * slowness + upper),
        settings.blocky,
    )
    held = columns.uniform(np.minimum.accumulate(start.held_bases), start.held_velocities)
    return prior.with_fixed(held)


def layer_mesh(
    columns: LayerColumns, acquisition: Acquisition, bottom: float, settings: Settings
) -> Mesh:
    """A mesh on the columns, with rows close enough to draw sharp interfaces."""
    step = columns.fine.level[0][1] - columns.fine.level[0][0]
    first = min(0.2 * min(step, acquisition.step), bottom / 50)
    growth = 1.04 if acquisition.frame.ndim == 2 else 1.08
    return checked_mesh(acquisition, columns.fine.level, first, growth, settings.depth or bottom)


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
    n_picks = acquisition.n_survey_picks or len(acquisition)
    coverage = column_sums(paths, np.full(len(subset), n_picks / len(subset)))
    return appraise(acquisition.frame, lattice, slowness, coverage, np.transpose(perturbations))


def attach_layers(
    model: GridModel, gridding: Gridding, parameters: np.ndarray, samples: np.ndarray
) -> LayeredModel:
    """Attach the layers to their grid model."""
    shape = (-1, *model.mesh.shape[1:])
    bases, slowness = (values.reshape(shape) for values in gridding.layers(parameters))
    half = samples.T[np.arange(_SAMPLES // 2) % samples.shape[1]]
    drawn = [gridding.layers(parameters + step) for step in np.vstack([half, -half[::-1]])]
    spread = np.std([depths.reshape(shape) for depths, _ in drawn], axis=0)
    # A layer that is hidden, or that hides a gradient, moves a base by more than noise does, unless
    # the base is held.
    hidden = _HIDDEN_STD * (spread > 1e-5 * bases)
    factors = np.exp(
        np.multiply.outer(profiles.normal_scores(_SAMPLES), hidden.reshape(len(bases), -1))
    )
    logs = [
        -gridding.at_nodes(depths * factor, np.log(values), 0.5).reshape(model.mesh.shape)
        for (depths, values), factor in zip(drawn, factors, strict=True)
    ]
    settled = profiles.profiles_of(model.mesh, np.array(logs, np.float32), np.inf + bases[0])
    # Uniform layers may be only the steps of a gradient.
    steps = _STEP_STD * np.abs(np.diff(np.log(slowness), axis=0)).mean(axis=0)
    deviation = np.hypot(model.deviation, steps)
    model = replace(model, deviation=deviation, quantiles=profiles.quantiles_of(settled))
    return with_layers(model, bases, np.hypot(spread, hidden * bases), 1 / slowness)


def with_layers(
    model: GridModel, bases: np.ndarray, deviation: np.ndarray, velocities: np.ndarray
) -> LayeredModel:
    """The model with these layers, given at its columns."""
    # A head wave constrains the rock below its interface, though its ray stays at the top.
    investigated = np.where(model.investigated > 0.7 * bases[-1], 1.3 * bases[-1], 0.0)
    investigated = np.minimum(np.maximum(model.investigated, investigated), model.mesh.depths[-1])
    return LayeredModel(
        **vars(replace(model, investigated=investigated)),
        bases=bases,
        base_deviation=deviation,
        layer_velocity=velocities,
    )
