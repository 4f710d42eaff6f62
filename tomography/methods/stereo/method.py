"""Stereotomography from end to end: coarse knots first, and without the events that do not fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tomography.errors import DataError
from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import Mesh, covering_axes, graded_depths
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.assembly import build_problem
from tomography.inversion.engine import Solution
from tomography.inversion.fit import Fit
from tomography.inversion.problem import Prior
from tomography.inversion.stages import Schedule, Stage
from tomography.methods.grid.appraisal import appraise
from tomography.methods.grid.design import design_grid, grid_prior, log_slowness_bounds
from tomography.methods.grid.operators import RayOperator
from tomography.methods.grid.settings import GridSettings
from tomography.methods.grid.start import turning_profile
from tomography.methods.stereo.boundaries import to_layers
from tomography.methods.stereo.knots import (
    Field,
    Knots,
    best_gradient,
    half_gradient,
    moveout_velocities,
)
from tomography.methods.stereo.operator import Events, RayPairs, StereoOperator
from tomography.methods.stereo.settings import StereoSettings
from tomography.models.grid import GridModel
from tomography.protocols import Progress
from tomography.rays.lattice import Lattice, spacing_for
from tomography.rays.paths import Rays
from tomography.utils.arrays import robust_std

_STAGES, _STEPS = 3, 6
# Each stage's first and last weight, as multiples of the balanced one. Neighbouring events have
# correlated errors, which cross-validation would go on to fit.
_WEIGHT_RANGE = (2.0, 0.6)
_MIN_EVENTS = 20
# The last knots are this fraction of the longest offset apart, and half that in depth.
_CELL_FRACTION = 1 / 8
_MAX_COLUMNS = 200
_VERTICAL_WEIGHT = 0.3
# Events beyond this many robust standard deviations are left out of a stage. Most are multiples
# or crossing events.
_OUTLIER_THRESHOLD = 4.0
# Reflections come from beds too thin for a smooth model. Their ln(velocity) varies by this much.
_THIN_BEDS = 0.07
_OUTPUT_COLUMNS = ["scatter_x", "scatter_y", "scatter_z", "dip_deg"]
_OUTPUT_COLUMNS += ["predicted_source_slope", "predicted_receiver_slope", "misfit"]


def invert_stereo(
    data: TraveltimeData,
    settings: StereoSettings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert the picks that have slopes, and beside them any first arrivals."""
    has_slopes = _has_slopes(data)
    events, first = Events.of(data.take(np.flatnonzero(has_slopes))), np.flatnonzero(~has_slopes)
    knots, direct, profile = _design_knots(data, events, settings), None, None
    if len(first):
        refracted = data.take(first)
        lattice = design_grid(refracted, GridSettings()).lattice
        direct = RayOperator(Rays(lattice, refracted.acquisition))
        knots = _refine_near_surface(knots, lattice.mesh, settings)
        profile = turning_profile(refracted.acquisition.offsets, refracted.observed)
    initial = (
        best_gradient(knots, events, profile) if start is None else _field_of_model(start, data)
    )
    reference = half_gradient(knots, initial) if start is None else initial
    start_velocities = np.exp(-initial(np.full(2, np.mean(knots.ends)), np.array([0, knots.depth])))

    order = np.append(np.flatnonzero(has_slopes), first)
    rows = replace(data, observed=np.where(has_slopes, 0.0, data.observed)).take(order)
    schedule = _Refinement(rows, events, direct, knots, initial, reference, settings)
    solution = schedule.solve(progress)

    operator, stage_inliers = schedule.operator, schedule.inliers
    spline = operator.at(solution.state.parameters)
    pairs = RayPairs(spline, events)
    model = _to_grid(data, knots, operator, solution, settings.seed, np.flatnonzero(stage_inliers))
    inliers = stage_inliers & np.isfinite(pairs.misfits)
    if settings.layers:
        model = to_layers(model, pairs.points[inliers], pairs.dips[inliers], settings.layers)
    chosen: dict[str, Any] = {"dimensions": 2, "cell": knots.width, "depth": knots.depth}
    chosen["stages"] = schedule.count
    chosen["start_velocities"] = start_velocities.tolist()
    fit = Fit.of(model, solution, spline.values.size, chosen)
    predicted = np.empty(len(order))
    predicted[order] = np.append(
        np.where(inliers, pairs.modelled[:, 6], np.nan),
        solution.state.modelled.times[stage_inliers.sum() :],
    )
    columns = {name: np.full(len(order), np.nan) for name in _OUTPUT_COLUMNS}
    points = data.acquisition.frame.to_map(pairs.points)
    values = *points.T, np.degrees(pairs.dips), *pairs.modelled[:, [2, 5]].T, pairs.misfits
    for name, column in zip(_OUTPUT_COLUMNS, values, strict=True):
        columns[name][has_slopes] = np.where(inliers, column, np.nan)
    return replace(
        fit, predicted=predicted, delays=0 * predicted, sigma=data.sigma, columns=columns
    )


@dataclass(eq=False)
class _Refinement(Schedule):
    """Stages on ever closer knots. Events that fit a stage's start badly are left out of it.

    Attributes
    ----------
    data : TraveltimeData
        The events, and then any first arrivals.
    current : callable
        The log slowness so far.
    reference : callable
        The log slowness that roughness is measured from.
    """

    data: TraveltimeData
    events: Events
    direct: RayOperator | None
    knots: Knots
    current: Field
    reference: Field
    settings: StereoSettings

    def __post_init__(self) -> None:
        self.count = self.settings.stages or _STAGES

    def stage(self, number: int) -> Stage:
        knots, settings = self.knots.coarser(2 ** (self.count - 1 - number)), self.settings
        spline = knots.spline(self.current)
        misfits = np.abs(RayPairs(spline, self.events).misfits)
        self.inliers = misfits <= _OUTLIER_THRESHOLD * robust_std(misfits)
        if self.inliers.sum() < _MIN_EVENTS / 2:
            raise DataError("no rays fit these slopes; are they in s/m? If so, give a start model")
        first_arrivals = np.ones(len(self.data.observed) - len(self.events), bool)
        used = np.flatnonzero(np.append(self.inliers, first_arrivals))
        self.operator = StereoOperator(spline, self.events, self.direct)
        reference = knots.spline(self.reference).values.ravel()
        prior = _build_prior(self.knots.mesh_of(spline), reference, spline.values, settings)
        problem = build_problem(self.data.take(used), self.operator.take(used), prior, settings)
        steps = max((settings.iterations or _STEPS * self.count) // self.count, 1)
        return Stage(problem, settings, steps, spline.values.ravel(), _WEIGHT_RANGE)

    def update(self, number: int, solution: Solution) -> None:
        self.current = self.knots.field_of(self.operator.at(solution.state.parameters))


def _has_slopes(data: TraveltimeData) -> np.ndarray:
    """Which picks are events. All others must be first arrivals."""
    slopes = np.zeros((0, 6)) if data.slopes is None else data.slopes
    sloped = np.isfinite(slopes[:, 0] + slopes[:, 1])
    if sloped.sum() < _MIN_EVENTS:
        raise DataError(
            f"{sloped.sum()} picks have a source_slope and a receiver_slope, and stereotomography "
            f"needs {_MIN_EVENTS}; fbpick slopes picks them"
        )
    if not (slopes[sloped, 2:4] > 0).all():
        raise DataError("every slope needs a positive source_slope_sigma or receiver_slope_sigma")
    if data.phases is not None and (data.phases.reflected & ~sloped).any():
        raise DataError("some reflections have no slopes")
    return sloped


def _design_knots(data: TraveltimeData, events: Events, settings: StereoSettings) -> Knots:
    velocities, acquisition = moveout_velocities(events), data.acquisition
    if np.isfinite(velocities).mean() < 0.5 or not 60 < np.nanmedian(velocities) < 12_000:
        raise DataError(
            "the slopes give no seismic velocity. They must be dT/dx in s/m, with x growing along "
            "the line"
        )
    depths = np.minimum(velocities, 1.5 * np.nanmedian(velocities)) * events.data[:, 6] / 2
    depth = settings.depth or 1.15 * float(np.nanquantile(depths, 0.97))
    width = settings.cell or _CELL_FRACTION * min(
        float(np.abs(events.data[:, 3] - events.data[:, 0]).max()), depth
    )
    x = acquisition.stations[:, 0]
    return Knots(acquisition.ground, (x.min(), x.max()), depth, width, width / 2)


def _refine_near_surface(knots: Knots, shallow: Mesh, settings: StereoSettings) -> Knots:
    """Rows that start as thin as first arrivals need, and are as before halfway down."""
    height, cell = min(2 * shallow.depths[1], knots.height), np.ptp(shallow.level[0][:2])
    width = min(knots.width, max(2 * cell, np.ptp(knots.ends) / _MAX_COLUMNS))
    growth = 2 * (knots.height - height) / knots.depth
    return replace(knots, width=settings.cell or width, height=height, growth=growth)


def _build_prior(
    mesh: Mesh, reference: np.ndarray, current: np.ndarray, settings: StereoSettings
) -> Prior:
    """Thin rows may change as much from one to the next as thick ones: they hold the weathering."""
    prior = grid_prior(mesh, reference, settings.vertical or _VERTICAL_WEIGHT, settings)
    row_weights = (
        abs(prior.roughness).sign() @ np.sqrt(mesh.volumes / mesh.volumes.max()).ravel() / 2
    )
    roughness = (prior.roughness * row_weights[:, None]).tocsr()
    low, high = (np.full(mesh.size, bound) for bound in log_slowness_bounds(current, settings))
    return Prior(reference, roughness, prior.std, low, high, prior.blocky)


def _field_of_model(start: GridModel, data: TraveltimeData) -> Field:
    def log_slowness(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        points = np.column_stack([x, data.acquisition.ground(x[:, None]) - depth])
        return -np.log(start.velocity_at(data.acquisition.frame.to_map(points)))

    return log_slowness


def _to_grid(
    data: TraveltimeData,
    knots: Knots,
    operator: StereoOperator,
    solution: Solution,
    seed: int,
    used: np.ndarray,
) -> GridModel:
    """The spline on a mesh that is a few times finer than its knots."""
    spline, acquisition = operator.at(solution.state.parameters), data.acquisition
    depths = graded_depths(knots.height / 4, 1 + knots.growth / 4, knots.depth)
    mesh = Mesh(acquisition.ground, depths, covering_axes(acquisition.stations, knots.width / 3))
    x, z = mesh.nodes.reshape(-1, 2).T
    basis, slowness = spline.basis(x, -z), np.exp(spline.basis(x, -z) @ spline.values.ravel())
    lengths = RayPairs(spline, operator.events.take(used), measured=True).lengths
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
    model = appraise(acquisition.frame, lattice, slowness, coverage * mesh.volumes.ravel(), samples)
    return replace(model, deviation=np.hypot(model.deviation, _THIN_BEDS))
