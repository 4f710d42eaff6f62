"""Series tomography from end to end."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy import sparse

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import Mesh
from tomography.inversion.engine import Solution
from tomography.inversion.fit import Fit
from tomography.inversion.problem import Prior, Problem
from tomography.inversion.stages import Schedule, UnsmoothedStage
from tomography.methods.grid.appraisal import investigated_depth
from tomography.methods.series.operator import DampedSVD, SeriesOperator, covariance_factor
from tomography.methods.series.settings import SeriesSettings
from tomography.models.series import SeriesModel
from tomography.models.series_basis import Basis
from tomography.protocols import Progress
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays
from tomography.utils.arrays import robust_std

_ORDERS = (2, 8, 3, 6)
_MAX_ENTRIES, _MAX_COEFFICIENTS = 6e7, 2000
# The eikonal equation is enforced at this many pairs of points for each coefficient, with an error
# of this fraction of the slowness.
_PAIRS_PER_COEFFICIENT, _EIKONAL_ERROR = 4, 0.02
# The prior deviations of the slowness's terms and of the others, in mean slownesses.
_PRIOR_STDS = (0.3, 3.0)
# The parameters' unit, in mean slownesses. The engine takes no step longer than 1.
_UNIT = 100.0


def invert_series(data: TraveltimeData, settings: SeriesSettings, progress: Progress | None) -> Fit:
    """Fit first arrivals, and any known velocities, by a series."""
    acquisition, n_picks = data.acquisition, len(data.observed)
    basis = _build_basis(data, settings)
    size, n_slowness_terms = int(np.prod(basis.shape)), int(np.prod(basis.shape[1:]))
    has_offset = acquisition.offsets > 0
    mean_slowness = float(np.mean(data.observed[has_offset] / acquisition.offsets[has_offset]))
    known = np.zeros((0, 4)) if data.known is None else data.known
    known = known[((known[:, :2] >= basis.box[0]) & (known[:, :2] <= basis.box[1])).all(axis=1)]
    if data.known is not None and not len(known):
        raise DataError("none of the known velocities lies within the model")
    operator = _build_operator(
        basis, acquisition, known[:, :2], _UNIT * mean_slowness, settings.seed
    )

    reference, std = np.zeros(size), np.full(size, _PRIOR_STDS[1] / _UNIT)
    std[:n_slowness_terms] = _PRIOR_STDS[0] / _UNIT
    reference[0] = 1 / _UNIT
    std /= settings.damping or 1
    prior = Prior(
        reference, sparse.csr_array((0, size)), std, reference - np.inf, reference + np.inf
    )
    eikonal_targets = np.zeros(len(operator.slowness))
    observed = np.concatenate([data.observed, known[:, 2], eikonal_targets])
    constraint_sigma = np.append(known[:, 3], eikonal_targets + _EIKONAL_ERROR * mean_slowness)
    sigma = np.append(data.sigma, constraint_sigma)
    problem = Problem(operator, prior, observed, sigma, np.zeros(len(sigma), int), True, False)
    solution = _ErrorEstimation(problem, data, settings).solve(progress)
    state, history = solution.state, solution.history

    factor = _UNIT * mean_slowness * covariance_factor(state) * max(np.sqrt(history[-1].chi2), 1)
    model = _to_grid(acquisition, basis, _UNIT * mean_slowness * state.parameters, factor)
    chosen = {"dimensions": 2, "orders": basis.orders, "depth": float(model.mesh.depths[-1])}
    chosen["eikonal_misfit"] = float(
        np.sqrt(np.mean(state.modelled.times[-len(eikonal_targets) :] ** 2)) / mean_slowness
    )
    fit = Fit.of(model, solution, size, chosen)
    return replace(fit, **{n: getattr(fit, n)[:n_picks] for n in ("predicted", "delays", "sigma")})


class _ErrorEstimation(Schedule):
    """Where the picks have no errors, each pass takes them from the residuals of the last."""

    same_start = True

    def __init__(self, problem: Problem, data: TraveltimeData, settings: SeriesSettings) -> None:
        self.problem, self.times = problem, data.observed
        self.count, self.parameters = 1 if data.errors_given else 3, problem.prior.reference
        self.iterations = settings.iterations or DampedSVD.iterations

    def stage(self, number: int) -> UnsmoothedStage:
        return UnsmoothedStage(
            self.problem, DampedSVD(), self.iterations, self.parameters, len(self.times)
        )

    def update(self, number: int, solution: Solution) -> None:
        self.parameters, sigma = solution.state.parameters, self.problem.sigma.copy()
        residuals = self.times - solution.state.modelled.times[: len(self.times)]
        sigma[: len(self.times)] = max(robust_std(residuals), 1e-3 * np.median(self.times))
        self.problem = replace(self.problem, sigma=sigma)


def _build_basis(data: TraveltimeData, settings: SeriesSettings) -> Basis:
    acquisition = data.acquisition
    low, high = acquisition.stations.min(axis=0), acquisition.stations.max(axis=0)
    high[1] = max(high[1], acquisition.ground.points[:, 1].max())
    below = (
        0.1 * (high[1] - low[1]) if acquisition.in_boreholes else 0.3 * acquisition.offsets.max()
    )
    low[1] = min(low[1], high[1] - settings.depth) if settings.depth else low[1] - below
    margin = max(0.2 * (high[1] - low[1]) - (high[0] - low[0]), 0) / 2
    default = (1, *_ORDERS[1:]) if acquisition.down_one_hole else _ORDERS
    orders = tuple(int(order) for order in settings.orders or default)
    basis = Basis(np.array([low - [margin, 0], high + [margin, 0]]), orders)
    size = np.prod(basis.shape, dtype=float)
    if size > _MAX_COEFFICIENTS or size * len(acquisition) > _MAX_ENTRIES:
        raise DataError(
            f"{size:.0f} coefficients are too many for {len(acquisition)} picks; lower the orders"
        )
    return basis


def _build_operator(
    basis: Basis, acquisition: Acquisition, known: np.ndarray, unit: float, seed: int
) -> SeriesOperator:
    size = int(np.prod(basis.shape))

    def slowness(points: torch.Tensor) -> torch.Tensor:
        terms = basis.slowness(points)
        return torch.nn.functional.pad(terms, (0, size - terms.shape[1]))

    fractions = torch.quasirandom.SobolEngine(4, True, seed).draw(
        _PAIRS_PER_COEFFICIENT * size, dtype=torch.float64
    )
    low, high = torch.tensor(basis.box)
    sources, points = (low + (high - low) * fractions.reshape(-1, 2, 2)).unbind(1)
    # Half the pairs start at a station, since those are the times that are used.
    ends = np.vstack([acquisition.sources, acquisition.receivers])
    chosen = np.random.default_rng(seed).integers(len(ends), size=len(sources[::2]))
    sources[::2] = torch.tensor(ends[chosen])
    linear = [basis.times(torch.tensor(acquisition.sources), torch.tensor(acquisition.receivers))]
    linear.append(slowness(torch.tensor(known)))
    return SeriesOperator(
        unit * torch.vstack(linear),
        unit * basis.gradients(sources, points),
        unit * slowness(points),
    )


def _to_grid(
    acquisition: Acquisition, basis: Basis, coefficients: np.ndarray, factor: np.ndarray
) -> SeriesModel:
    (left, bottom), (right, top) = basis.box
    mesh = Mesh(
        acquisition.ground, np.linspace(0, top - bottom, 101), (np.linspace(left, right, 81),)
    )
    nodes = mesh.nodes.reshape(-1, 2).clip(*basis.box)
    terms = basis.slowness(torch.tensor(nodes)).numpy()
    slowness, changes = terms @ coefficients[: terms.shape[1]], terms @ factor[: terms.shape[1]]
    if not slowness.min() > 0:
        raise DataError(
            "the series gives a negative slowness; lower its orders, or use the method grid"
        )
    relative_std = (np.linalg.norm(changes, axis=1) / slowness).reshape(mesh.shape)
    time_std = np.linalg.norm(mesh.integrate_depth(changes.reshape(*mesh.shape, -1)), axis=-1)
    lattice = Lattice(mesh, float(np.sqrt((right - left) * (top - bottom) / 1e5)))
    coverage = (
        Rays(lattice, acquisition).paths(slowness).sum(axis=0).reshape(mesh.shape).astype(float)
    )
    arrays = (
        1 / slowness.reshape(mesh.shape),
        coverage,
        relative_std,
        time_std,
        investigated_depth(mesh, coverage),
    )
    series: dict[str, Any] = {
        "box": basis.box,
        "orders": np.array(basis.orders),
        "coefficients": coefficients,
    }
    return SeriesModel(acquisition.frame, mesh, *arrays, lattice.spacing, **series, factor=factor)
