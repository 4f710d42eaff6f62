"""Grid tomography from end to end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.grid.appraisal import appraised
from tomography.grid.backprojection import BackProjection
from tomography.grid.design import Design, design
from tomography.grid.operators import AdjointOperator, RayOperator
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.delays import WithDelays
from tomography.inversion.engine import Solution, solve
from tomography.inversion.problem import Operator, Progress
from tomography.models.frame import Frame
from tomography.models.grid import GridModel
from tomography.rays.bending import BentRays
from tomography.rays.lattice import Lattice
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
    return solve_on(design(times, settings, start), times, settings, progress)


def solve_on(plan: Design, times: Times, settings: Settings, progress: Progress | None) -> Fit:
    """The same, on a given mesh and from a given prior."""
    mesh, rays = plan.lattice.mesh, rays_for(plan, times, settings)
    straight = settings.straight or settings.solver == "fbp" or times.layout.down_one_hole
    solver = BackProjection(mesh, times.layout) if settings.solver == "fbp" else settings.solver
    operator = RayOperator(rays, straight, settings.frequency)
    problem = times.problem(operator, plan.prior, settings)
    matrix_free: Operator | None = None
    if not (straight or settings.frequency or settings.bending):
        matrix_free = AdjointOperator(rays)
        if isinstance(problem.operator, WithDelays):
            matrix_free = WithDelays(matrix_free, problem.operator.terms)
    solution = solve(problem, settings.smoothing, solver, progress, matrix_free)
    samples = posterior_samples(solution, settings.seed)
    model = model_of(times.layout.frame, plan.lattice, solution, samples)
    return Fit.of(replace(model, straight=straight), solution, mesh.size, plan.chosen)


def rays_for(plan: Design, times: Times, settings: Settings) -> Rays:
    """The kind of rays that the settings ask for."""
    return (BentRays if settings.bending else Rays)(plan.lattice, times.layout)


def model_of(frame: Frame, lattice: Lattice, solution: Solution, samples: np.ndarray) -> GridModel:
    """From a solution whose first parameters are the mesh's log slowness."""
    size = lattice.mesh.size
    slowness = np.exp(solution.state.parameters[:size])
    return appraised(
        frame, lattice, slowness, solution.sensitivity[:size] / slowness, samples[:size]
    )
