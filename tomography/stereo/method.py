"""Stereotomography from end to end: coarse knots first, and without the events that do not fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tomography.arrays import robust_scatter
from tomography.errors import DataError
from tomography.grid.appraisal import appraised
from tomography.grid.design import design, grid_prior, log_slowness_bounds
from tomography.grid.operators import RayOperator
from tomography.grid.start import turning_profile
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.descent import Iteration
from tomography.inversion.engine import Solution, iterate
from tomography.inversion.problem import Prior, Progress
from tomography.models.grid import GridModel
from tomography.models.mesh import Mesh, covering, graded
from tomography.rays.lattice import Lattice, spacing_for
from tomography.rays.paths import Rays
from tomography.settings import CHOICES, Settings
from tomography.stereo.boundaries import layered
from tomography.stereo.knots import Field, Knots, best_gradient, half_gradient, moveout_velocities
from tomography.stereo.operator import Events, Pairs, StereoOperator
from tomography.times import Fit, Times

_STAGES, _STEPS = 3, 6
# Each stage's first and last weight, over the balanced one. Neighbouring events share their errors,
# so cross-validation would go on to fit those.
_SHARES = (2.0, 0.6)
_FEWEST_EVENTS = 20
# The last knots are this share of the longest offset apart, and half that in depth.
_CELL = 1 / 8
_MOST_COLUMNS = 200
_VERTICAL = 0.3
# Events beyond this many robust deviations sit a stage out. Most are multiples or crossed events.
_OUTLIER = 4.0
_COLUMNS = ["scatter_x", "scatter_y", "scatter_z", "dip_deg"]
_COLUMNS += ["predicted_source_slope", "predicted_receiver_slope", "misfit"]


def invert_stereo(
    times: Times,
    settings: Settings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert the picks that have slopes, and beside them any first arrivals."""
    sloped = _sloped(times, settings)
    events, first = Events.of(times.take(np.flatnonzero(sloped))), np.flatnonzero(~sloped)
    knots, direct, profile = _knots(times, events, settings), None, None
    if len(first):
        refracted = times.take(first)
        lattice = design(refracted, Settings()).lattice
        direct = RayOperator(Rays(lattice, refracted.layout))
        knots = _finer_near_the_ground(knots, lattice.mesh, settings)
        profile = turning_profile(refracted.layout.offsets, refracted.observed)
    outset = best_gradient(knots, events, profile) if start is None else _field(start, times)
    field, usual = outset, half_gradient(knots, outset) if start is None else outset

    began = np.exp(-outset(np.full(2, np.mean(knots.ends)), np.array([0, knots.depth])))

    order = np.append(np.flatnonzero(sloped), first)
    rows = replace(times, observed=np.where(sloped, 0.0, times.observed)).take(order)
    stages, history = settings.stages or _STAGES, list[Iteration]()
    for stage in reversed(range(stages)):
        spline = knots.coarser(2**stage).spline(field)
        misfits = np.abs(Pairs(spline, events).misfits)
        good = misfits <= _OUTLIER * robust_scatter(misfits)
        if good.sum() < _FEWEST_EVENTS / 2:
            raise DataError("no rays fit these slopes; are they in s/m? If so, give a start model")
        used = np.flatnonzero(np.append(good, np.ones(len(first), bool)))
        operator = StereoOperator(spline, events, direct)
        reference = knots.coarser(2**stage).spline(usual).values.ravel()
        prior = _prior(knots.mesh_of(spline), reference, spline.values, settings)
        problem = rows.take(used).problem(operator.take(used), prior, settings)
        steps = max((settings.iterations or _STEPS * stages) // stages, 1)
        how = settings.smoothing, settings.solver, steps, progress
        solution = iterate(problem, *how, spline.values.ravel(), _SHARES)
        history += solution.history
        spline = operator.at(solution.state.parameters)
        field = knots.field_of(spline)

    pairs = Pairs(spline, events)
    model = _pictured(times, knots, operator, solution, settings.seed, np.flatnonzero(good))
    inliers = good & np.isfinite(pairs.misfits)
    if settings.layers:
        model = layered(model, pairs.points[inliers], pairs.dips[inliers], settings.layers)
    chosen: dict[str, Any] = {"dimensions": 2, "cell": knots.width, "depth": knots.depth}
    chosen["stages"] = stages
    chosen["start_velocities"] = began.tolist()
    fit = Fit.of(model, replace(solution, history=history), spline.values.size, chosen)
    predicted = np.empty(len(order))
    predicted[order] = np.append(
        np.where(inliers, pairs.modelled[:, 6], np.nan), solution.state.modelled.times[good.sum() :]
    )
    columns = {name: np.full(len(order), np.nan) for name in _COLUMNS}
    points = times.layout.frame.to_map(pairs.points)
    values = *points.T, np.degrees(pairs.dips), *pairs.modelled[:, [2, 5]].T, pairs.misfits
    for name, own in zip(_COLUMNS, values, strict=True):
        columns[name][sloped] = np.where(inliers, own, np.nan)
    return replace(
        fit, predicted=predicted, delays=0 * predicted, sigma=times.sigma, columns=columns
    )


def _sloped(times: Times, settings: Settings) -> np.ndarray:
    """Which picks are events. All others must be first arrivals."""
    slopes = np.zeros((0, 6)) if times.slopes is None else times.slopes
    sloped = np.isfinite(slopes[:, 0] + slopes[:, 1])
    if sloped.sum() < _FEWEST_EVENTS:
        raise DataError(
            f"{sloped.sum()} picks have a source_slope and a receiver_slope, and stereotomography "
            f"needs {_FEWEST_EVENTS}; fbpick slopes picks them"
        )
    if not (slopes[sloped, 2:4] > 0).all():
        raise DataError("every slope needs a positive source_slope_sigma or receiver_slope_sigma")
    if times.phases is not None and (times.phases.reflected & ~sloped).any():
        raise DataError("some reflections have no slopes")
    if times.layout.frame.ndim != 2:
        raise DataError("stereotomography works along a line, not in 3-D")
    if settings.delays != "none" or settings.smoothing in CHOICES["smoothing"][1:]:
        raise DataError("stereotomography takes no delays, and its smoothing is auto or a weight")
    return sloped


def _knots(times: Times, events: Events, settings: Settings) -> Knots:
    velocities, layout = moveout_velocities(events), times.layout
    if np.isfinite(velocities).mean() < 0.5 or not 60 < np.nanmedian(velocities) < 12_000:
        raise DataError(
            "the slopes give no seismic velocity. They must be dT/dx in s/m, with x growing along "
            "the line"
        )
    depths = np.minimum(velocities, 1.5 * np.nanmedian(velocities)) * events.data[:, 6] / 2
    depth = settings.depth or 1.15 * float(np.nanquantile(depths, 0.97))
    width = settings.cell or _CELL * min(
        float(np.abs(events.data[:, 3] - events.data[:, 0]).max()), depth
    )
    x = layout.stations[:, 0]
    return Knots(layout.ground, (x.min(), x.max()), depth, width, width / 2)


def _finer_near_the_ground(knots: Knots, shallow: Mesh, settings: Settings) -> Knots:
    """Rows that start as thin as first arrivals need, and are as before halfway down."""
    height, cell = min(2 * shallow.depths[1], knots.height), np.ptp(shallow.level[0][:2])
    width = min(knots.width, max(2 * cell, np.ptp(knots.ends) / _MOST_COLUMNS))
    growth = 2 * (knots.height - height) / knots.depth
    return replace(knots, width=settings.cell or width, height=height, growth=growth)


def _prior(mesh: Mesh, reference: np.ndarray, present: np.ndarray, settings: Settings) -> Prior:
    """Thin rows may change as much from one to the next as thick ones: they hold the weathering."""
    prior = grid_prior(mesh, reference, settings.vertical or _VERTICAL, settings)
    share = abs(prior.roughness).sign() @ np.sqrt(mesh.volumes / mesh.volumes.max()).ravel() / 2
    rough = (prior.roughness * share[:, None]).tocsr()
    low, high = (np.full(mesh.size, own) for own in log_slowness_bounds(present, settings))
    return Prior(reference, rough, prior.spread, low, high, prior.blocky)


def _field(start: GridModel, times: Times) -> Field:
    def at(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        points = np.column_stack([x, times.layout.ground(x[:, None]) - depth])
        return -np.log(start.velocity_at(times.layout.frame.to_map(points)))

    return at


def _pictured(
    times: Times,
    knots: Knots,
    operator: StereoOperator,
    solution: Solution,
    seed: int,
    used: np.ndarray,
) -> GridModel:
    """The spline on a mesh that is a few times finer than its knots."""
    spline, layout = operator.at(solution.state.parameters), times.layout
    depths = graded(knots.height / 4, 1 + knots.growth / 4, knots.depth)
    mesh = Mesh(layout.ground, depths, covering(layout.stations, knots.width / 3))
    x, z = mesh.nodes.reshape(-1, 2).T
    basis, slowness = spline.basis(x, -z), np.exp(spline.basis(x, -z) @ spline.values.ravel())
    lengths = Pairs(spline, operator.events.take(used), measured=True).lengths
    coverage = basis @ (lengths / knots.mesh_of(spline).volumes).ravel()
    if operator.direct is not None:
        rays = operator.direct.rays
        shallow, nodes = rays.lattice.mesh, mesh.nodes.reshape(-1, 2)
        paths = rays.paths(mesh.sample(slowness, shallow.nodes.reshape(-1, 2)))
        density = paths.sum(axis=0) / shallow.volumes.ravel()
        coverage += shallow.sample(density, nodes) * (
            mesh.by_row(depths).ravel() < shallow.depths[-1]
        )
    lattice = Lattice(mesh, spacing_for(mesh, depths[1], 6e5))
    # Neighbouring events share their errors, so there is about one free datum for each knot.
    samples = basis @ posterior_samples(solution, seed) * max(len(used) / basis.shape[1], 1) ** 0.5
    return appraised(layout.frame, lattice, slowness, coverage * mesh.volumes.ravel(), samples)
