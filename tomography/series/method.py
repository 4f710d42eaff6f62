"""Series tomography from end to end."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy import sparse

from tomography.arrays import robust_scatter
from tomography.errors import DataError
from tomography.grid.appraisal import investigated_depth
from tomography.inversion.descent import Descent, Iteration
from tomography.inversion.engine import Solution
from tomography.inversion.objective import State
from tomography.inversion.problem import Prior, Problem, Progress
from tomography.inversion.smoothing import Level
from tomography.models.grid import GridModel
from tomography.models.layout import Layout
from tomography.models.mesh import Mesh
from tomography.models.series import SeriesModel
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays
from tomography.series.basis import Basis
from tomography.series.operator import DampedSVD, SeriesOperator, covariance_factor
from tomography.settings import Settings
from tomography.times import Fit, Times

_ORDERS = (2, 8, 3, 6)
_MOST_ENTRIES, _MOST_COEFFICIENTS = 6e7, 2000
# How many pairs hold the eikonal equation for each coefficient, and to what share of the slowness.
_PAIRS, _EIKONAL_ERROR = 4, 0.02
# The prior deviations of the slowness's terms and of the others, in mean slownesses.
_SPREADS = (0.3, 3.0)
# The parameters' unit, in mean slownesses. The engine takes no step longer than 1.
_UNIT = 100.0


def invert_series(
    times: Times, settings: Settings, progress: Progress | None, start: GridModel | None
) -> Fit:
    """Fit first arrivals, and any known velocities, by a series."""
    layout, count = times.layout, len(times.observed)
    basis = _basis(times, settings, start)
    size, first = int(np.prod(basis.shape)), int(np.prod(basis.shape[1:]))
    apart = layout.offsets > 0
    mean = float(np.mean(times.observed[apart] / layout.offsets[apart]))
    known = np.zeros((0, 4)) if times.known is None else times.known
    known = known[((known[:, :2] >= basis.box[0]) & (known[:, :2] <= basis.box[1])).all(axis=1)]
    if times.known is not None and not len(known):
        raise DataError("none of the known velocities lies within the model")
    operator = _operator(basis, layout, known[:, :2], _UNIT * mean, settings.seed)

    reference, spread = np.zeros(size), np.full(size, _SPREADS[1] / _UNIT)
    spread[:first] = _SPREADS[0] / _UNIT
    reference[0] = 1 / _UNIT
    spread /= settings.damping or 1
    prior = Prior(
        reference, sparse.csr_array((0, size)), spread, reference - np.inf, reference + np.inf
    )
    held = np.zeros(len(operator.slowness))
    observed = np.concatenate([times.observed, known[:, 2], held])
    others = np.append(known[:, 3], held + _EIKONAL_ERROR * mean)
    sigma, history, at = times.sigma, list[Iteration](), reference
    for _ in range(1 if times.errors_given else 3):
        # Where the errors are not given, each pass takes them from the residuals of the last.
        errors = np.append(sigma, others)
        problem = Problem(
            operator, prior, observed, errors, np.zeros(len(errors), int), True, False
        )
        state, descent = State.at(problem, at), Descent()
        history = history or [_of_times(state, count)]
        for _ in range(settings.iterations or DampedSVD.iterations):
            last, state = state, descent.minimise(state, 0.0, DampedSVD(), 1)
            history.append(_of_times(state, count))
            if progress is not None:
                progress(f"misfit {1e3 * history[-1].rms:.3g} ms")
            if state.chi2 > 0.999 * last.chi2:
                break
        at, left = state.parameters, times.observed - state.modelled.times[:count]
        sigma = 0 * left + max(robust_scatter(left), 1e-3 * np.median(times.observed))

    factor = _UNIT * mean * covariance_factor(state) * max(np.sqrt(history[-1].chi2), 1)
    model = _pictured(layout, basis, _UNIT * mean * at, factor)
    chosen = {"dimensions": 2, "orders": basis.orders, "depth": float(model.mesh.depths[-1])}
    chosen["eikonal_misfit"] = float(
        np.sqrt(np.mean(state.modelled.times[-len(held) :] ** 2)) / mean
    )
    level = replace(Level.of(state, 1.0, np.nan), chi2=history[-1].chi2)
    fit = Fit.of(model, Solution(state, state, 1.0, "none", [level], history), size, chosen)
    return replace(fit, **{n: getattr(fit, n)[:count] for n in ("predicted", "delays", "sigma")})


def _basis(times: Times, settings: Settings, start: GridModel | None) -> Basis:
    layout = times.layout
    if layout.frame.ndim != 2 or start is not None:
        raise DataError("the method series works in a plane, and takes no start model")
    fixed = ("solver", "smoothing", "loss", "delays", "cell", "min_velocity", "max_velocity")
    for name in fixed:
        if getattr(settings, name) != getattr(Settings(), name):
            raise DataError(f"the method series has no use for {name}; its orders set its detail")
    low, high = layout.stations.min(axis=0), layout.stations.max(axis=0)
    high[1] = max(high[1], layout.ground.points[:, 1].max())
    below = 0.1 * (high[1] - low[1]) if layout.in_boreholes else 0.3 * layout.offsets.max()
    low[1] = min(low[1], high[1] - settings.depth) if settings.depth else low[1] - below
    margin = max(0.2 * (high[1] - low[1]) - (high[0] - low[0]), 0) / 2
    default = (1, *_ORDERS[1:]) if layout.down_one_hole else _ORDERS
    orders = tuple(int(order) for order in settings.orders or default)
    basis = Basis(np.array([low - [margin, 0], high + [margin, 0]]), orders)
    size = np.prod(basis.shape, dtype=float)
    if size > _MOST_COEFFICIENTS or size * len(layout) > _MOST_ENTRIES:
        raise DataError(
            f"{size:.0f} coefficients are too many for {len(layout)} picks; lower the orders"
        )
    return basis


def _operator(
    basis: Basis, layout: Layout, known: np.ndarray, unit: float, seed: int
) -> SeriesOperator:
    size = int(np.prod(basis.shape))

    def slowness(points: torch.Tensor) -> torch.Tensor:
        own = basis.slowness(points)
        return torch.nn.functional.pad(own, (0, size - own.shape[1]))

    shares = torch.quasirandom.SobolEngine(4, True, seed).draw(_PAIRS * size, dtype=torch.float64)
    low, high = torch.tensor(basis.box)
    sources, points = (low + (high - low) * shares.reshape(-1, 2, 2)).unbind(1)
    # Half the pairs start at a station, since those are the times that are used.
    ends = np.vstack([layout.sources, layout.receivers])
    some = np.random.default_rng(seed).integers(len(ends), size=len(sources[::2]))
    sources[::2] = torch.tensor(ends[some])
    linear = [basis.times(torch.tensor(layout.sources), torch.tensor(layout.receivers))]
    linear.append(slowness(torch.tensor(known)))
    return SeriesOperator(
        unit * torch.vstack(linear),
        unit * basis.gradients(sources, points),
        unit * slowness(points),
    )


def _of_times(state: State, count: int) -> Iteration:
    left = (state.problem.observed - state.modelled.times)[:count]
    return Iteration(
        1.0, float(np.sqrt(np.mean(left**2))), float(np.mean(state.residuals[:count] ** 2))
    )


def _pictured(
    layout: Layout, basis: Basis, coefficients: np.ndarray, factor: np.ndarray
) -> SeriesModel:
    (left, bottom), (right, top) = basis.box
    mesh = Mesh(layout.ground, np.linspace(0, top - bottom, 101), (np.linspace(left, right, 81),))
    nodes = mesh.nodes.reshape(-1, 2).clip(*basis.box)
    own = basis.slowness(torch.tensor(nodes)).numpy()
    slowness, changes = own @ coefficients[: own.shape[1]], own @ factor[: own.shape[1]]
    if not slowness.min() > 0:
        raise DataError(
            "the series gives a negative slowness; lower its orders, or use the method grid"
        )
    spread = (np.linalg.norm(changes, axis=1) / slowness).reshape(mesh.shape)
    vertical = np.linalg.norm(mesh.down_to(changes.reshape(*mesh.shape, -1)), axis=-1)
    lattice = Lattice(mesh, float(np.sqrt((right - left) * (top - bottom) / 1e5)))
    coverage = Rays(lattice, layout).paths(slowness).sum(axis=0).reshape(mesh.shape).astype(float)
    arrays = (
        1 / slowness.reshape(mesh.shape),
        coverage,
        spread,
        vertical,
        investigated_depth(mesh, coverage),
    )
    series: dict[str, Any] = {
        "box": basis.box,
        "orders": np.array(basis.orders),
        "coefficients": coefficients,
    }
    return SeriesModel(layout.frame, mesh, *arrays, lattice.spacing, **series, factor=factor)
