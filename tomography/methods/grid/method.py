"""Grid tomography from end to end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.geometry.data import TraveltimeData
from tomography.geometry.frame import Frame
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.assembly import build_problem
from tomography.inversion.delays import WithDelays
from tomography.inversion.engine import Solution, solve
from tomography.inversion.fit import Fit
from tomography.inversion.problem import Problem
from tomography.methods.grid.appraisal import appraise
from tomography.methods.grid.backprojection import BackProjection
from tomography.methods.grid.constraints import velocity_ties, with_water
from tomography.methods.grid.design import GridDesign, design_grid
from tomography.methods.grid.operators import AdjointOperator, RayOperator
from tomography.methods.grid.settings import GridSettings, RaySettings
from tomography.models.grid import GridModel
from tomography.protocols import Operator, Progress
from tomography.rays.bending import BentRays
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays


def invert_grid(
    data: TraveltimeData,
    settings: GridSettings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert first arrivals for a smooth velocity model, and appraise it."""
    return solve_on(design_grid(data, settings, start), data, settings, progress)


def solve_on(
    design: GridDesign, data: TraveltimeData, settings: GridSettings, progress: Progress | None
) -> Fit:
    """Invert first arrivals on a given mesh and from a given prior."""
    mesh, rays = design.lattice.mesh, rays_for(design, data, settings)
    straight = settings.straight or settings.solver == "fbp" or data.acquisition.down_one_hole
    solver = BackProjection(mesh, data.acquisition) if settings.solver == "fbp" else settings.solver
    operator = RayOperator(rays, straight, settings.frequency)
    problem = grid_problem(design, data, operator, settings)
    matrix_free: Operator | None = None
    if not (straight or settings.frequency or settings.bending or problem.n_ties):
        matrix_free = AdjointOperator(rays)
        if isinstance(problem.operator, WithDelays):
            matrix_free = WithDelays(matrix_free, problem.operator.terms)
    solution = solve(problem, settings.smoothing, solver, progress, matrix_free)
    samples = posterior_samples(solution, settings.seed)
    model = model_of(data.acquisition.frame, design.lattice, solution, samples)
    return Fit.of(replace(model, straight=straight), solution, mesh.size, design.chosen)


def grid_problem(
    design: GridDesign, data: TraveltimeData, operator: Operator, settings: GridSettings
) -> Problem:
    """The problem of the picks, with any known velocities and any water."""
    mesh = design.lattice.mesh
    prior, ties = with_water(design.prior, mesh, data), velocity_ties(mesh, data.known)
    return build_problem(data, operator, prior, settings, ties)


def rays_for(design: GridDesign, data: TraveltimeData, settings: RaySettings) -> Rays:
    """The kind of rays that the settings ask for."""
    return (BentRays if settings.bending else Rays)(design.lattice, data.acquisition)


def model_of(frame: Frame, lattice: Lattice, solution: Solution, samples: np.ndarray) -> GridModel:
    """The appraised model of a solution whose first parameters are the mesh's log slowness."""
    size = lattice.mesh.size
    slowness = np.exp(solution.state.parameters[:size])
    return appraise(
        frame, lattice, slowness, solution.sensitivity[:size] / slowness, samples[:size]
    )
