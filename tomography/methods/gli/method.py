"""Generalised linear inversion from end to end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.geometry.columns import LayerColumns
from tomography.geometry.data import TraveltimeData
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.assembly import build_problem
from tomography.inversion.engine import Solution, solve, subset_of_shots
from tomography.inversion.fit import Fit
from tomography.inversion.problem import Problem
from tomography.methods.gli import design
from tomography.methods.gli.gridding import Gridding
from tomography.methods.gli.settings import GliSettings
from tomography.methods.gli.start import FlatLayers, fit_flat_layers, layer_counts
from tomography.methods.grid.design import lattice_for
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.protocols import Progress
from tomography.rays.head_waves import HeadWaves


def invert_gli(
    data: TraveltimeData,
    settings: GliSettings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert first arrivals for layers. Cross-validation chooses how many, unless it is given."""
    if settings.layers is None and isinstance(start, LayeredModel):
        settings = replace(settings, layers=len(start.layer_velocity))
    tried = try_layers(data, settings, progress, start)
    columns, flat_layers, problem, solution = tried[
        design.best_solution([trial[-1] for trial in tried])
    ]
    del tried
    if len(solution.state.residuals) < len(data.observed):
        solution = solve(problem, settings.smoothing, settings.solver, progress)
    return gli_fit(data, settings, columns, solution, flat_layers)


def try_layers(
    data: TraveltimeData, settings: GliSettings, progress: Progress | None, start: GridModel | None
) -> list[tuple[LayerColumns, FlatLayers, Problem, Solution]]:
    """Solve a part of a large survey with more and more layers, for as long as they help."""
    acquisition, tried = (
        data.acquisition,
        list[tuple[LayerColumns, FlatLayers, Problem, Solution]](),
    )
    for count in layer_counts(settings):
        columns = design.columns_for(acquisition, settings, count)
        if start is None:
            flat_layers = fit_flat_layers(acquisition.offsets, data.observed, count, settings)
        else:
            flat_layers = design.flat_layers_of_model(start, count)
        prior = design.layer_prior(columns, flat_layers, settings)
        problem = build_problem(data, HeadWaves(columns, acquisition), prior, settings)
        solution = solve(subset_of_shots(problem), settings.smoothing, settings.solver, progress)
        tried.append((columns, flat_layers, problem, solution))
        if design.best_solution([trial[-1] for trial in tried]) < len(tried) - 1:
            break
    return tried


def gli_fit(
    data: TraveltimeData,
    settings: GliSettings,
    columns: LayerColumns,
    solution: Solution,
    flat_layers: FlatLayers,
) -> Fit:
    """The appraised model of a solution that started from ``flat_layers``."""
    acquisition, parameters = data.acquisition, solution.state.parameters[: columns.size]
    deepest = np.exp(columns.split(parameters)[0]).sum(axis=0)
    bottom = max(1.1 * deepest.max(), 1.8 * np.median(deepest)) + acquisition.step
    mesh = design.layer_mesh(columns, acquisition, bottom, settings)
    gridding, samples = (
        Gridding(columns, mesh),
        posterior_samples(solution, settings.seed)[: columns.size],
    )
    model = design.layers_to_grid(
        gridding, lattice_for(mesh, acquisition), acquisition, parameters, samples
    )
    model = replace(
        design.attach_layers(model, gridding, parameters, samples), head_waves=columns.every
    )
    chosen = {
        "dimensions": acquisition.frame.ndim,
        "cell": float(mesh.level[0][1] - mesh.level[0][0]),
        "layers": columns.n_layers,
        "velocities": (1 / flat_layers.slowness).tolist(),
        "thicknesses": flat_layers.thickness.tolist(),
    }
    return Fit.of(model, solution, columns.size, chosen)
