"""Bevc's tomography from end to end.

Notes
-----
The objective is ``|Δt - M m|² + ε² |W A m|²``. Its rows are linear in the model ``m`` and in
the filter ``A``, so the two are solved for in turn, from a damped Laplacian (Bevc's equations 9
to 13). The model is held to the near surface, and by ``W`` to where the last round found most.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import Mesh, covering_axes
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.assembly import build_problem
from tomography.inversion.engine import Solution
from tomography.inversion.fit import Fit
from tomography.inversion.problem import Prior
from tomography.inversion.stages import Schedule, Stage
from tomography.methods.grid.appraisal import appraise
from tomography.methods.grid.design import checked_mesh, log_slowness_bounds
from tomography.methods.pef import filters
from tomography.methods.pef.settings import PefSettings
from tomography.methods.pef.straight import Background, StraightOperator
from tomography.models.grid import GridModel
from tomography.models.reflector import ReflectorModel
from tomography.protocols import Progress
from tomography.rays.lattice import Lattice, spacing_for

_ROUNDS, _ROWS = 6, 24
# The near surface is this share of the reflector's depth.
_NEAR = 0.45
# The weight of the filter's rows over the balanced one, and the least room that W leaves a node.
_SHARE, _MIN_ROOM = 5.0, 0.1
_SPREAD = 0.3


def invert_pef(
    data: TraveltimeData,
    settings: PefSettings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert one reflection's times for the anomalies near the ground."""
    acquisition = data.acquisition
    if data.phases is not None and not (
        data.phases.reflected.all() and len(data.phases.names) == 1
    ):
        raise DataError(
            "the method pef needs one reflection and nothing else, with 'reflection' in the phase "
            "column; fbpick residual-times picks it"
        )
    top = float(acquisition.stations[:, -1].mean())
    held = None if settings.reflector_depth is None else top - settings.reflector_depth
    background = Background.of(acquisition, data.observed, held)
    mesh = even_mesh(
        acquisition, settings.depth or _NEAR * (top - background.elevation), settings.cell
    )
    if mesh.depths[-1] >= acquisition.ground.points[:, -1].min() - background.elevation:
        raise DataError(
            f"the depth must be less than the reflector's, {top - background.elevation:.0f} m"
        )
    paths, uniform = background.paths(acquisition, mesh), background.times(acquisition)
    # The reflector's own relief, and the background's slowness, are unknowns too.
    bounces = background.bounces(acquisition)[:, :1]
    relief = replace(mesh, level=covering_axes(bounces.repeat(2, 1), acquisition.offsets.max() / 2))
    slow = sparse.hstack([relief.across(bounces) * np.median(uniform), uniform[:, None]])
    jacobian = sparse.hstack([paths / background.velocity, slow], "csr", np.float32)
    operator, zeros = StraightOperator(uniform, jacobian), np.zeros(jacobian.shape[1])

    usual = -np.log([background.velocity])
    low, high = np.exp(log_slowness_bounds(usual, settings) - usual) - 1
    laplacian = filters.convolution(mesh.shape, *filters.LAPLACIAN)
    prior = Prior(zeros, laplacian, zeros + _SPREAD, zeros + low, zeros + high)
    schedule = _Alternation(data, operator, prior, mesh, settings)
    solution = schedule.solve(progress)

    at, taps = solution.state.parameters, schedule.taps
    change = at[: mesh.size].reshape(mesh.shape)
    *deeper, slower = at[mesh.size : len(zeros)]
    velocity = background.velocity / (1 + slower)
    reflector = background.elevation - velocity * np.median(uniform) / 2 * np.interp(
        mesh.level[0], relief.level[0], deeper
    )
    slowness = 1 / velocity + change / background.velocity
    model = _to_grid(
        acquisition, mesh, slowness, velocity, reflector, paths, solution, settings.seed
    )
    model = replace(model, bounces=model.mesh.across(bounces).sum(axis=0))
    chosen = {"dimensions": 2, "cell": float(mesh.depths[1]), "depth": float(mesh.depths[-1])}
    found = {"background_velocity": float(velocity), "filter": taps.round(4).tolist()}
    found["reflector_depth"] = top - float(np.median(reflector))
    return Fit.of(model, solution, len(zeros), chosen | found)


class _Alternation(Schedule):
    """Solves for the model, and estimates the filter from it, in turn."""

    same_start = True

    def __init__(
        self,
        data: TraveltimeData,
        operator: StraightOperator,
        prior: Prior,
        mesh: Mesh,
        settings: PefSettings,
    ) -> None:
        self.data, self.operator, self.prior, self.mesh = data, operator, prior, mesh
        self.settings, self.count = settings, settings.iterations or _ROUNDS
        self.parameters = prior.reference

    def stage(self, number: int) -> Stage:
        # The reflector's relief and the background have no roughness.
        self.prior.roughness.resize(self.mesh.size, len(self.prior.reference))
        problem = build_problem(self.data, self.operator, self.prior, self.settings)
        return Stage(problem, self.settings, 2, self.parameters, (_SHARE, _SHARE))

    def update(self, number: int, solution: Solution) -> None:
        self.parameters = solution.state.parameters
        change = self.parameters[: self.mesh.size].reshape(self.mesh.shape)
        self.taps = filters.fit_filter(change)
        rows = _weights(change) @ filters.convolution(self.mesh.shape, filters.LAGS, self.taps)
        self.prior = replace(self.prior, roughness=rows.tocsr())


def even_mesh(acquisition: Acquisition, depth: float, cell: float | None) -> Mesh:
    """Square cells down to a depth."""
    cell = cell or max(depth / _ROWS, np.ptp(acquisition.stations[:, 0]) / 1000)
    return checked_mesh(acquisition, covering_axes(acquisition.stations, cell), cell, 1.0, depth)


def _weights(change: np.ndarray) -> sparse.dia_array:
    size = np.sqrt(gaussian_filter(change**2, 1.0)).ravel()
    room = np.maximum(size / (size.max() + 1e-30), _MIN_ROOM)
    return sparse.diags_array(1 / room)


def _to_grid(
    acquisition: Acquisition,
    near: Mesh,
    slowness: np.ndarray,
    velocity: float,
    reflector: np.ndarray,
    paths: sparse.csr_array,
    solution: Solution,
    seed: int,
) -> ReflectorModel:
    """The near surface, over the background's velocity down to the reflector."""
    cell, bottom = near.depths[1], acquisition.ground.points[:, -1].max() - reflector.min()
    mesh = replace(near, depths=np.arange(0, max(bottom, near.depths[-1]) + 3 * cell, cell))
    below, samples = mesh.size - near.size, posterior_samples(solution, seed)[: near.size]
    model = appraise(
        acquisition.frame,
        Lattice(mesh, spacing_for(mesh, cell / 3, 6e5)),
        np.append(slowness, np.full(below, 1 / velocity)),
        np.pad(paths.sum(axis=0), (0, below)),
        np.pad(samples, [(0, below), (0, 0)]),
    )
    blur = velocity * (model.time_deviation[-1] + solution.state.rms / 2)
    return ReflectorModel(
        **vars(model), reflector=reflector, reflector_deviation=blur, bounces=0 * blur
    )
