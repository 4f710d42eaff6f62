"""Grid tomography from end to end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.errors import DataError
from tomography.grid.appraisal import appraised
from tomography.grid.backprojection import BackProjection
from tomography.grid.design import Design, design
from tomography.grid.operators import AdjointOperator, RayOperator
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.delays import WithDelays
from tomography.inversion.engine import solve
from tomography.inversion.lsqr import column_sums
from tomography.inversion.problem import Operator, Progress
from tomography.models.grid import GridModel
from tomography.rays.paths import Rays
from tomography.settings import Settings
from tomography.times import Fit, Times


def invert_grid(
    times: Times,
    settings: Settings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert first arrivals for a smooth velocity model, and appraise it."""
    if settings != settings.without_layers:
        raise DataError("layers, and their start values, go with the gli and hybrid methods")
    return solve_on(design(times, settings, start), times, settings, progress)


def solve_on(plan: Design, times: Times, settings: Settings, progress: Progress | None) -> Fit:
    """The same, on a given mesh and from a given prior."""
    mesh, rays = plan.lattice.mesh, Rays(plan.lattice, times.layout)
    straight = settings.straight or settings.solver == "fbp" or times.layout.down_one_hole
    solver = BackProjection(mesh, times.layout) if settings.solver == "fbp" else settings.solver
    operator = RayOperator(rays, straight, settings.frequency)
    problem = times.problem(operator, plan.prior, settings)
    matrix_free: Operator | None = None
    if not straight and settings.frequency is None:
        matrix_free = AdjointOperator(rays)
        if isinstance(problem.operator, WithDelays):
            matrix_free = WithDelays(matrix_free, problem.operator.terms)
    solution = solve(problem, settings.smoothing, solver, progress, matrix_free)

    sample = solution.sample
    slowness = np.exp(solution.state.parameters[: mesh.size])
    share = np.full(len(sample.residuals), len(times.observed) / len(sample.residuals))
    coverage = column_sums(sample.modelled.jacobian, share)[: mesh.size] / slowness
    samples = posterior_samples(solution, settings.seed)[: mesh.size]
    model = appraised(times.layout.frame, plan.lattice, slowness, coverage, samples)
    return Fit.of(replace(model, straight=straight), solution, mesh.size, plan.chosen)
