"""Generalised linear inversion from end to end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.gli import design
from tomography.gli.columns import Columns
from tomography.gli.gridding import Gridding
from tomography.gli.operator import HeadWaves
from tomography.gli.start import Stack, fitted_stack, layer_counts
from tomography.grid.design import lattice_for
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.engine import Solution, part_of, solve
from tomography.inversion.problem import Problem, Progress
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.settings import Settings
from tomography.times import Fit, Times


def invert_gli(
    times: Times,
    settings: Settings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert first arrivals for layers. Cross-validation chooses how many, unless it is given."""
    if settings.layers is None and isinstance(start, LayeredModel):
        settings = replace(settings, layers=len(start.layer_velocity))
    tried = try_layers(times, settings, progress, start)
    columns, stack, problem, solution = tried[design.best_of([trial[-1] for trial in tried])]
    del tried
    if len(solution.state.residuals) < len(times.observed):
        solution = solve(problem, settings.smoothing, settings.solver, progress)
    return gli_fit(times, settings, columns, solution, stack)


def try_layers(
    times: Times, settings: Settings, progress: Progress | None, start: GridModel | None
) -> list[tuple[Columns, Stack, Problem, Solution]]:
    """Solve a part of a large survey with more and more layers, for as long as they help."""
    layout, tried = times.layout, list[tuple[Columns, Stack, Problem, Solution]]()
    for count in layer_counts(settings):
        columns = design.columns_for(layout, settings, count)
        if start is None:
            stack = fitted_stack(layout.offsets, times.observed, count, settings)
        else:
            stack = design.stack_of_model(start, count)
        prior = design.layer_prior(columns, stack, settings)
        problem = times.problem(HeadWaves(columns, layout), prior, settings)
        solution = solve(part_of(problem), settings.smoothing, settings.solver, progress)
        tried.append((columns, stack, problem, solution))
        if design.best_of([trial[-1] for trial in tried]) < len(tried) - 1:
            break
    return tried


def gli_fit(
    times: Times, settings: Settings, columns: Columns, solution: Solution, stack: Stack
) -> Fit:
    """The appraised model of a solution that started from ``stack``."""
    layout, parameters = times.layout, solution.state.parameters[: columns.size]
    deepest = np.exp(columns.split(parameters)[0]).sum(axis=0)
    bottom = max(1.1 * deepest.max(), 1.8 * np.median(deepest)) + layout.step
    mesh = design.layer_mesh(columns, layout, bottom, settings)
    gridding, samples = (
        Gridding(columns, mesh),
        posterior_samples(solution, settings.seed)[: columns.size],
    )
    model = design.gridded(gridding, lattice_for(mesh, layout), layout, parameters, samples)
    model = replace(
        design.with_layers(model, gridding, parameters, samples), head_waves=columns.every
    )
    chosen = {
        "dimensions": layout.frame.ndim,
        "cell": float(mesh.level[0][1] - mesh.level[0][0]),
        "layers": columns.n_layers,
        "velocities": (1 / stack.slowness).tolist(),
        "thicknesses": stack.thickness.tolist(),
    }
    return Fit.of(model, solution, columns.size, chosen)
