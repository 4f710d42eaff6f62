"""Bevc's tomography from end to end.

Notes:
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
from tomography.grid.appraisal import appraised
from tomography.grid.design import checked_mesh, log_slowness_bounds
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.descent import Iteration
from tomography.inversion.engine import Solution, iterate
from tomography.inversion.problem import Prior, Progress
from tomography.models.grid import GridModel
from tomography.models.layout import Layout
from tomography.models.mesh import Mesh, covering
from tomography.models.reflecting import ReflectorModel
from tomography.pef import filters
from tomography.pef.straight import Background, StraightOperator
from tomography.rays.lattice import Lattice, spacing_for
from tomography.settings import CHOICES, Settings
from tomography.times import Fit, Times

_ROUNDS, _ROWS = 6, 24
# The near surface is this share of the reflector's depth.
_NEAR = 0.45
# The weight of the filter's rows over the balanced one, and the least room that W leaves a node.
_SHARE, _LEAST_ROOM = 5.0, 0.1
_SPREAD = 0.3


def invert_pef(
    times: Times,
    settings: Settings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert one reflection's times for the anomalies near the ground."""
    layout = times.layout
    if layout.frame.ndim != 2 or start is not None:
        raise DataError("the method pef works along a line, and takes no start model")
    if times.phases is not None and not (
        times.phases.reflected.all() and len(times.phases.names) == 1
    ):
        raise DataError(
            "the method pef needs one reflection and nothing else, with 'reflection' in the phase "
            "column; fbpick residual-times picks it"
        )
    if settings.smoothing in CHOICES["smoothing"][1:]:
        raise DataError("with the method pef, the smoothing is auto or a weight")
    top = float(layout.stations[:, -1].mean())
    held = None if settings.reflector_depth is None else top - settings.reflector_depth
    background = Background.of(layout, times.observed, held)
    mesh = even_mesh(layout, settings.depth or _NEAR * (top - background.elevation), settings.cell)
    if mesh.depths[-1] >= layout.ground.points[:, -1].min() - background.elevation:
        raise DataError(
            f"the depth must be less than the reflector's, {top - background.elevation:.0f} m"
        )
    paths, uniform = background.paths(layout, mesh), background.times(layout)
    # The reflector's own relief, and the background's slowness, are unknowns too.
    bounces = background.bounces(layout)[:, :1]
    relief = replace(mesh, level=covering(bounces.repeat(2, 1), layout.offsets.max() / 2))
    slow = sparse.hstack([relief.across(bounces) * np.median(uniform), uniform[:, None]])
    jacobian = sparse.hstack([paths / background.velocity, slow], "csr", np.float32)
    operator, zeros = StraightOperator(uniform, jacobian), np.zeros(jacobian.shape[1])

    usual = -np.log([background.velocity])
    low, high = np.exp(log_slowness_bounds(usual, settings) - usual) - 1
    rows, at = filters.convolution(mesh.shape, *filters.LAPLACIAN), zeros
    history: list[Iteration] = []
    for _ in range(settings.iterations or _ROUNDS):
        rows.resize(mesh.size, len(zeros))
        prior = Prior(zeros, rows, zeros + _SPREAD, zeros + low, zeros + high)
        how = settings.smoothing, settings.solver, 2, progress
        solution = iterate(times.problem(operator, prior, settings), *how, at, (_SHARE, _SHARE))
        at, history = solution.state.parameters, history + solution.history[bool(history) :]
        change = at[: mesh.size].reshape(mesh.shape)
        taps = filters.fitted(change)
        rows = (_weights(change) @ filters.convolution(mesh.shape, filters.LAGS, taps)).tocsr()

    *deeper, slower = at[mesh.size : len(zeros)]
    velocity = background.velocity / (1 + slower)
    reflector = background.elevation - velocity * np.median(uniform) / 2 * np.interp(
        mesh.level[0], relief.level[0], deeper
    )
    slowness = 1 / velocity + change / background.velocity
    model = _pictured(layout, mesh, slowness, velocity, reflector, paths, solution, settings.seed)
    model = replace(model, bounces=model.mesh.across(bounces).sum(axis=0))
    chosen = {"dimensions": 2, "cell": float(mesh.depths[1]), "depth": float(mesh.depths[-1])}
    found = {"background_velocity": float(velocity), "filter": taps.round(4).tolist()}
    found["reflector_depth"] = top - float(np.median(reflector))
    return Fit.of(model, replace(solution, history=history), len(zeros), chosen | found)


def even_mesh(layout: Layout, depth: float, cell: float | None) -> Mesh:
    """Square cells down to a depth."""
    cell = cell or max(depth / _ROWS, np.ptp(layout.stations[:, 0]) / 1000)
    return checked_mesh(layout, covering(layout.stations, cell), cell, 1.0, depth)


def _weights(change: np.ndarray) -> sparse.dia_array:
    size = np.sqrt(gaussian_filter(change**2, 1.0)).ravel()
    room = np.maximum(size / (size.max() + 1e-30), _LEAST_ROOM)
    return sparse.diags_array(1 / room)


def _pictured(
    layout: Layout,
    near: Mesh,
    slowness: np.ndarray,
    velocity: float,
    reflector: np.ndarray,
    paths: sparse.csr_array,
    solution: Solution,
    seed: int,
) -> ReflectorModel:
    """The near surface, over the background's velocity down to the reflector."""
    cell, bottom = near.depths[1], layout.ground.points[:, -1].max() - reflector.min()
    mesh = replace(near, depths=np.arange(0, max(bottom, near.depths[-1]) + 3 * cell, cell))
    below, samples = mesh.size - near.size, posterior_samples(solution, seed)[: near.size]
    model = appraised(
        layout.frame,
        Lattice(mesh, spacing_for(mesh, cell / 3, 6e5)),
        np.append(slowness, np.full(below, 1 / velocity)),
        np.pad(paths.sum(axis=0), (0, below)),
        np.pad(samples, [(0, below), (0, 0)]),
    )
    blur = velocity * (model.time_deviation[-1] + solution.state.rms / 2)
    return ReflectorModel(
        **vars(model), reflector=reflector, reflector_deviation=blur, bounces=0 * blur
    )
