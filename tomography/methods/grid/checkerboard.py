"""The checkerboard test: how much of a known pattern a survey would recover."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter

from tomography.geometry.data import TraveltimeData
from tomography.inversion.assembly import build_problem
from tomography.inversion.descent import Descent
from tomography.inversion.objective import State
from tomography.inversion.steps import GaussNewton
from tomography.methods.grid.design import grid_prior
from tomography.methods.grid.operators import RayOperator
from tomography.methods.grid.settings import GridSettings
from tomography.models.grid import GridModel
from tomography.protocols import Progress
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays


@dataclass(frozen=True, eq=False)
class Checkerboard:
    """Changes of ln(velocity) at a model's nodes.

    Attributes
    ----------
    pattern : numpy.ndarray
        The perturbation that was added to the model.
    recovered : numpy.ndarray
        The perturbation that the inversion recovered.
    correlation : numpy.ndarray
        Their correlation within about one square of each node.
    """

    pattern: np.ndarray
    recovered: np.ndarray
    correlation: np.ndarray


def checkerboard_test(
    model: GridModel,
    data: TraveltimeData,
    settings: GridSettings,
    size: tuple[float, float],
    amplitude: float,
    noise: float,
    progress: Progress | None = None,
) -> Checkerboard:
    """Add squares of ``size`` (width, height) to the model, and invert its noisy times again.

    ``noise`` is the RMS of their errors. The rays bend anew, and the smoothing is that of
    ``settings``, which must give its weight.
    """
    mesh = model.mesh
    pattern = amplitude * np.sin(np.pi * mesh.by_row(mesh.depths) / size[1])
    for axis, coordinates in enumerate(mesh.level):
        pattern = pattern * np.sin(np.pi * (mesh.columns[..., axis] - coordinates[1]) / size[0])
    background = -np.log(model.velocity).ravel()
    rays = Rays(Lattice(mesh, model.spacing), data.acquisition)
    operator = RayOperator(rays, model.straight, settings.frequency)
    errors = np.random.default_rng(settings.seed).normal(0, data.sigma)
    errors *= noise / np.sqrt(np.mean(data.sigma**2))
    synthetic = replace(data, observed=operator(background - pattern.ravel()).times + errors)
    prior = grid_prior(mesh, background, settings.vertical or 1.0, settings)
    problem = build_problem(synthetic, operator, prior, settings)
    state = State.at(problem, problem.prior.reference)
    state = Descent(progress).minimise(state, float(settings.smoothing), GaussNewton())
    recovered = (background - state.parameters[: mesh.size]).reshape(mesh.shape)

    rows = max(np.searchsorted(mesh.depths, 2 * size[1]) // 2, 3)
    window = [rows, *(max(round(size[0] / (a[1] - a[0])), 3) for a in mesh.level)]
    cross, pattern_power, recovered_power = (
        uniform_filter(values, window) for values in (pattern * recovered, pattern**2, recovered**2)
    )
    correlation = cross / np.sqrt(np.maximum(pattern_power * recovered_power, 1e-4 * amplitude**4))
    return Checkerboard(pattern, recovered, correlation)
