"""Layers with gradients, inverted through the eikonal solver, and then a small grid update."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.gli import design
from tomography.gli.gridding import Gridding, LayeredRays
from tomography.gli.method import try_layers
from tomography.gli.start import Stack, layer_counts
from tomography.grid.design import Design, grid_prior, lattice_for
from tomography.grid.method import invert_grid, solve_on
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.engine import Solution, part_of, solve
from tomography.inversion.problem import Prior, Problem, Progress
from tomography.models.grid import GridModel
from tomography.rays.paths import Rays
from tomography.settings import Settings
from tomography.times import Fit, Times

# First arrivals barely see a gradient within a layer, yet it moves the layer's base. So it is held
# near what compaction usually gives: this growth of log velocity across the soil, and across rock.
_SOIL_GRADIENT, _ROCK_GRADIENT, _GRADIENT_SPREAD = 0.27, 0.14, 0.02
# Layers are kept if they predict left-out shots within this share of how well the grid does.
_TIE = 0.04


def invert_hybrid(
    times: Times,
    settings: Settings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Try layers from GLI and from the tomogram. Where the ground has none, return the tomogram."""
    smooth = invert_grid(times, settings, progress, start)
    searching = replace(settings, smoothing="cross-validation", solver="gauss-newton")
    tried = try_layers(times, searching, progress, start)
    columns, _, _, gli = tried[design.best_of([trial[-1] for trial in tried])]
    stacks = [
        Stack(*(np.exp(np.median(logs, axis=1)) for logs in columns.split(gli.state.parameters))),
        design.stack_of_model(smooth.model, columns.n_layers),
    ]
    trials = [_layered(times, settings, stack) for stack in stacks]
    solutions = [solve(part_of(own), "cross-validation", progress=progress) for _, own in trials]
    best = int(np.argmin([solution.prediction for solution in solutions]))
    (operator, problem), solution = trials[best], solutions[best]

    counts = layer_counts(settings)
    # When every further layer helps, they are only steps in a gradient, and a tie is not enough.
    margin = -_TIE if columns.n_layers == counts[-1] else _TIE
    if len(counts) > 1 and solution.prediction > (1 + margin) * smooth.prediction:
        return smooth
    if len(solution.state.residuals) < len(times.observed):
        solution = solve(problem, "cross-validation", progress=progress)
    return _updated(times, settings, operator, solution, progress)


def _layered(times: Times, settings: Settings, stack: Stack) -> tuple[LayeredRays, Problem]:
    layout, count = times.layout, len(stack.slowness)
    columns = design.columns_for(layout, settings, count)
    depth = stack.thickness.sum()
    bottom = max(2.5 * depth, 0.18 * layout.offsets.max()) + 0.5 * layout.relief
    mesh = design.layer_mesh(columns, layout, bottom, settings)
    middle = np.append(np.cumsum(stack.thickness) - stack.thickness / 2, depth)
    gridding = Gridding(columns, mesh, middle, np.append(stack.thickness, depth))
    operator = LayeredRays(gridding, Rays(lattice_for(mesh, layout), layout))
    usual, ones = np.append(_SOIL_GRADIENT, np.full(count - 1, _ROCK_GRADIENT)), np.ones(count)
    gradients = Prior(usual, sparse.csr_array((0, count)), _GRADIENT_SPREAD * ones, 0 * ones, ones)
    prior = design.layer_prior(columns, stack, settings).joined(gradients)
    return operator, times.problem(operator, prior, settings)


def _updated(
    times: Times,
    settings: Settings,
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
    layers = design.gridded(gridding, lattice, times.layout, parameters, samples)
    prior = grid_prior(lattice.mesh, -np.log(layers.velocity).ravel(), vertical, settings)
    fit = solve_on(Design(lattice, prior, vertical), times, settings, progress)
    model = replace(
        fit.model,
        deviation=np.maximum(fit.model.deviation, layers.deviation),
        time_deviation=np.maximum(fit.model.time_deviation, layers.time_deviation),
    )
    return replace(
        fit,
        model=design.with_layers(model, gridding, parameters, samples),
        chosen=fit.chosen | {"layers": gridding.columns.n_layers},
        history=solution.history + fit.history,
    )
