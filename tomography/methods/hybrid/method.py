"""Layers with gradients, inverted through the eikonal solver, and then a small grid update."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.geometry.data import TraveltimeData
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.assembly import build_problem
from tomography.inversion.engine import Solution, solve, subset_of_shots
from tomography.inversion.fit import Fit
from tomography.inversion.problem import Prior, Problem
from tomography.methods.gli import design
from tomography.methods.gli.constraints import LayerStart, layer_ties
from tomography.methods.gli.gridding import Gridding
from tomography.methods.gli.method import CLOSE_FIT, best_layers
from tomography.methods.gli.settings import GliSettings
from tomography.methods.gli.start import flat_layers_of_model, layer_counts
from tomography.methods.grid.design import GridDesign, grid_prior, lattice_for
from tomography.methods.grid.method import invert_grid, solve_on
from tomography.methods.grid.settings import GridSettings
from tomography.methods.hybrid.operator import LayeredRays
from tomography.models.grid import GridModel
from tomography.protocols import Progress
from tomography.rays.paths import Rays

# First arrivals barely see a gradient within a layer, yet it moves the layer's base. So it is held
# near what compaction usually gives: this growth of log velocity across the soil, and across rock.
_SOIL_GRADIENT, _ROCK_GRADIENT, _GRADIENT_STD = 0.27, 0.14, 0.02
# Layers are kept if they predict left-out shots within this fraction of the grid's error.
_CV_TOLERANCE = 0.04


def invert_hybrid(
    data: TraveltimeData,
    settings: GliSettings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Try layers from GLI and from the tomogram. Where the ground has none, return the tomogram."""
    smooth = invert_grid(data, GridSettings.sharing(settings), progress, start)
    search_settings = replace(settings, smoothing="cross-validation", solver="gauss-newton")
    gli = best_layers(data, search_settings, progress, start)
    count = gli.columns.n_layers
    starts = [gli.medians, flat_layers_of_model(smooth.model, count)]
    # If uniform layers fit this well, the picks ask for no gradient and for no smooth model.
    uniform = data.errors_given and gli.solution.state.robust_chi2 < CLOSE_FIT
    trials = [
        _build_layered_problem(data, settings, gli.start.with_flat(flat), uniform)
        for flat in starts
    ]
    solutions = [
        solve(subset_of_shots(trial_problem), "cross-validation", progress=progress)
        for _, trial_problem in trials
    ]
    best = int(np.argmin([solution.cv_error for solution in solutions]))
    (operator, problem), solution = trials[best], solutions[best]

    counts = layer_counts(data, settings, start)
    # When every further layer helps, they are only steps in a gradient, and a tie is not enough.
    margin = -_CV_TOLERANCE if count == counts[-1] else _CV_TOLERANCE
    free_to_choose = len(counts) > 1 and data.known_depths is None and not data.water_velocity
    if free_to_choose and not uniform and solution.cv_error > (1 + margin) * smooth.cv_error:
        warning = "the picks show no distinct layers, so this is the smooth model"
        return replace(smooth, warnings=(warning,))
    if len(solution.state.residuals) < len(problem.observed):
        solution = solve(problem, "cross-validation", progress=progress)
    return _apply_smooth_update(data, settings, operator, solution, progress)


def _build_layered_problem(
    data: TraveltimeData, settings: GliSettings, start: LayerStart, uniform: bool
) -> tuple[LayeredRays, Problem]:
    acquisition, flat_layers, count = data.acquisition, start.flat, len(start.flat.slowness)
    columns = design.columns_for(acquisition, settings, count)
    depth = flat_layers.thickness.sum()
    bottom = max(2.5 * depth, 0.18 * acquisition.offsets.max()) + 0.5 * acquisition.relief
    mesh = design.layer_mesh(columns, acquisition, bottom, settings)
    middle = np.append(np.cumsum(flat_layers.thickness) - flat_layers.thickness / 2, depth)
    gridding = Gridding(columns, mesh, middle, np.append(flat_layers.thickness, depth))
    operator = LayeredRays(gridding, Rays(lattice_for(mesh, acquisition), acquisition))
    reference, ones = np.append(_SOIL_GRADIENT, np.full(count - 1, _ROCK_GRADIENT)), np.ones(count)
    gradients = Prior(reference, sparse.csr_array((0, count)), _GRADIENT_STD * ones, 0 * ones, ones)
    gradients = replace(gradients, reference=reference * ~(start.held_velocities | uniform))
    prior = design.layer_prior(columns, start, settings)
    prior = prior.joined(gradients.with_fixed(start.held_velocities))
    return operator, build_problem(
        data, operator, prior, settings, layer_ties(columns, data, start)
    )


def _apply_smooth_update(
    data: TraveltimeData,
    settings: GliSettings,
    operator: LayeredRays,
    solution: Solution,
    progress: Progress | None,
) -> Fit:
    """The layers, after a smooth change on their mesh, with the errors of both."""
    gridding, lattice, parameters = (
        operator.gridding,
        operator.rays.lattice,
        solution.state.parameters,
    )
    samples, vertical = posterior_samples(solution, settings.seed), settings.vertical or 1.0
    layers = design.layers_to_grid(gridding, lattice, data.acquisition, parameters, samples)
    prior = grid_prior(lattice.mesh, -np.log(layers.velocity).ravel(), vertical, settings)
    fit = solve_on(
        GridDesign(lattice, prior, vertical), data, GridSettings.sharing(settings), progress
    )
    model = replace(
        fit.model,
        deviation=np.maximum(fit.model.deviation, layers.deviation),
        time_deviation=np.maximum(fit.model.time_deviation, layers.time_deviation),
    )
    return replace(
        fit,
        model=design.attach_layers(model, gridding, parameters, samples),
        chosen=fit.chosen | {"layers": gridding.columns.n_layers},
        history=solution.history + fit.history,
    )
