"""What the two layered methods share: their columns, their prior and their appraisal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.arrays import clearly_least
from tomography.errors import DataError
from tomography.gli.columns import Columns, Plan
from tomography.gli.gridding import Gridding
from tomography.gli.start import Stack, stack_of_profile
from tomography.grid.appraisal import appraised
from tomography.grid.design import checked_mesh, column_step, log_slowness_bounds
from tomography.inversion.engine import Solution
from tomography.inversion.lsqr import column_sums
from tomography.inversion.problem import Prior
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.models.layout import Layout
from tomography.models.mesh import Mesh, covering
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays
from tomography.settings import Settings

# Slowness is held at no more than this many columns along an axis, on a line and over an area.
_SLOWNESS_COLUMNS = {2: 50, 3: 10}
# Picks trade a layer's thickness against its velocity. Thickness is the likelier to vary.
_STIFFNESS = 10.0
# A further layer has to predict left-out shots this much better.
_WORTH_A_LAYER = 0.055
_RAYS_FOR_COVERAGE = 5000


def columns_for(layout: Layout, settings: Settings, n_layers: int) -> Columns:
    """Columns about a receiver apart, where memory allows."""
    if layout.in_boreholes:
        raise DataError("layers need stations at the surface; use the grid method for boreholes")
    unused = [name for name in ("frequency", "straight") if getattr(settings, name)]
    if unused or settings.solver == "fbp":
        raise DataError(f"{(unused or ['fbp'])[0]} goes with the grid method only")
    step = column_step(layout, settings)
    level = covering(layout.stations, step)
    every = max(-(-max(map(len, level)) // _SLOWNESS_COLUMNS[layout.frame.ndim]), 1)
    counts = [every * -(-(len(axis) - 1) // every) + 1 for axis in level]
    level = tuple(axis[0] + step * np.arange(n) for axis, n in zip(level, counts, strict=True))
    return Columns(Plan(layout.ground, level), every, n_layers)


def layer_prior(columns: Columns, stack: Stack, settings: Settings) -> Prior:
    """Smooth layers about a level stack."""
    count, ones = columns.n_layers, np.ones(columns.n_layers)
    thickness, slowness = np.log(stack.thickness), np.log(stack.slowness)
    fine, coarse = columns.fine.roughness(), _STIFFNESS * columns.coarse.roughness()
    # A wave averages over a width like its depth, so deep interfaces cannot be as rough as shallow.
    stiffer = (np.cumsum(stack.thickness) / stack.thickness[0]) ** 0.75
    lower, upper = log_slowness_bounds(slowness, settings)
    # The prior says how far a whole layer may move, however many columns share the belief.
    spread = columns.uniform(
        0.5 * ones[1:] * columns.fine.size**0.25, 0.5 * ones * columns.coarse.size**0.25
    )
    return Prior(
        columns.uniform(thickness, slowness.clip(lower, upper)),
        sparse.block_diag([fine * own for own in stiffer] + [coarse] * count, format="csr"),
        spread,
        columns.uniform(thickness - 4, lower * ones),
        columns.uniform(thickness + 2.5, upper * ones),
        settings.blocky,
    )


def layer_mesh(columns: Columns, layout: Layout, bottom: float, settings: Settings) -> Mesh:
    """A mesh on the columns, with rows close enough to draw sharp interfaces."""
    step = columns.fine.level[0][1] - columns.fine.level[0][0]
    first = min(0.2 * min(step, layout.step), bottom / 50)
    growth = 1.04 if layout.frame.ndim == 2 else 1.08
    return checked_mesh(layout, columns.fine.level, first, growth, settings.depth or bottom)


def best_of(solutions: list[Solution]) -> int:
    """Which predicts best, with earlier ones preferred unless a later one is clearly better."""
    return clearly_least([solution.prediction for solution in solutions], _WORTH_A_LAYER)


def gridded(
    gridding: Gridding,
    lattice: Lattice,
    layout: Layout,
    parameters: np.ndarray,
    samples: np.ndarray,
) -> GridModel:
    """The layers on their mesh, appraised by posterior ``samples`` of the parameters."""
    slowness = gridding.slowness(parameters)
    drawn = [np.log(gridding.slowness(parameters + step) / slowness) for step in samples.T]
    n_shots = len(layout.shots[0])
    shots = np.linspace(0, n_shots - 1, max(n_shots * _RAYS_FOR_COVERAGE // len(layout), 32))
    some = layout.take(np.flatnonzero(np.isin(layout.shots[1], shots.round())))
    paths = Rays(lattice, some).paths(slowness)
    coverage = column_sums(paths, np.full(len(some), len(layout) / len(some)))
    return appraised(layout.frame, lattice, slowness, coverage, np.transpose(drawn))


def with_layers(
    model: GridModel, gridding: Gridding, parameters: np.ndarray, samples: np.ndarray
) -> LayeredModel:
    """Attach the layers to their grid model."""
    shape = (-1, *model.mesh.shape[1:])
    bases, slowness = (values.reshape(shape) for values in gridding.layers(parameters))
    drawn = [gridding.layers(parameters + step)[0].reshape(shape) for step in samples.T]
    # A layer that is hidden, or that hides a gradient, moves a base by more than noise does.
    deviation = np.hypot(np.std(drawn, axis=0), 0.08 * bases)
    # A head wave tells of the rock under it, though its ray hugs the top.
    reach = np.where(model.investigated > 0.7 * bases[-1], 1.3 * bases[-1], 0.0)
    reach = np.minimum(np.maximum(model.investigated, reach), model.mesh.depths[-1])
    return LayeredModel(
        **vars(replace(model, investigated=reach)),
        bases=bases,
        base_deviation=deviation,
        layer_velocity=1 / slowness,
    )


def stack_of_model(model: GridModel, count: int) -> Stack:
    """The level layers nearest to a model: its own, if it has that many."""
    if isinstance(model, LayeredModel) and len(model.layer_velocity) == count:
        bases, speeds = (
            np.median(v.reshape(len(v), -1), axis=1) for v in (model.bases, model.layer_velocity)
        )
        return Stack(np.diff(bases, prepend=0.0), 1 / speeds)
    rows = max(np.searchsorted(model.mesh.depths, 0.6 * model.investigated.max()), 4)
    profile = np.median(1 / model.velocity.reshape(len(model.velocity), -1), axis=1)
    return stack_of_profile(model.mesh.depths[:rows], profile[:rows], count)
