"""The top layer's thickness at each station, where the columns are too far apart to hold it.

Notes
-----
A 3-D mesh with a column at every station would not fit in memory, and most of its columns would
have no station. So the columns hold what neighbours share, and what is left of the times is
then fitted by one change of thickness for each station: a surface-consistent refraction residual.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from tomography.geometry.acquisition import Acquisition
from tomography.inversion.engine import Solution, iterate
from tomography.inversion.linear import FixedRayOperator
from tomography.inversion.lsqr import column_sums
from tomography.inversion.partitioned import PartitionedState
from tomography.inversion.problem import ModelledPart, PartitionedRows, Prior
from tomography.protocols import Linearised, Progress
from tomography.rays.head_waves import HeadWaves
from tomography.utils.arrays import robust_std, unique_rows

# Stations get terms of their own if the columns are this many receiver intervals apart.
_COARSE = 1.5
# The stations' mean residuals must scatter this many times as much as the picks' errors explain.
_MIN_EXCESS = 1.5
_STEPS = 3
_FIRST = np.arange(1)


@dataclass(frozen=True, eq=False)
class _Terms:
    """The stations' terms, in units of ``scale`` metres, on top of the layers of ``parameters``."""

    stations: KDTree
    parameters: np.ndarray
    scale: float

    def index(self, acquisition: Acquisition) -> np.ndarray:
        """The station at each end of each pick, ``[2, pick]``."""
        ends = acquisition.shots, acquisition.geophones
        return np.array([self.stations.query(points[:, :-1])[1][which] for points, which in ends])

    def jacobian(self, operator: HeadWaves) -> sparse.csr_array:
        """The derivatives of an operator's times by the terms."""
        count, index = len(operator.acquisition), self.index(operator.acquisition).ravel()
        values = (self.scale * operator.by_top_thickness(self.parameters)).ravel().astype("f4")
        entries = values, (np.tile(np.arange(count), 2), index)
        return sparse.csr_array(entries, (count, self.stations.n))

    def change(self, operator: HeadWaves, added: np.ndarray) -> np.ndarray:
        """By how much an operator's times change when the stations gain this thickness."""
        at_ends = added[self.index(operator.acquisition)]
        return operator.times(self.parameters, at_ends) - operator.times(self.parameters)


def fit_stations(
    operator: HeadWaves, solution: Solution, progress: Progress | None
) -> tuple[np.ndarray | None, Solution]:
    """Rows of each station's horizontal position and added thickness, and the solution with them.

    There are none if the columns are close enough, or if the stations' residuals are only noise.
    """
    columns, acquisition, state = operator.columns, operator.acquisition, solution.state
    if not is_coarse(np.diff(columns.fine.level[0])[0], acquisition):
        return None, solution
    count, parameters = len(acquisition), state.parameters[: columns.size]
    stations = unique_rows(acquisition.stations[:, :-1])[0]
    top = columns.fine.at(stations) @ np.exp(columns.split(parameters)[0][0])
    terms = _Terms(KDTree(stations), parameters, float(np.median(top)))
    jacobian, sigma, like = (
        terms.jacobian(operator),
        state.problem.sigma[:count],
        operator.take(_FIRST),
    )
    if isinstance(state, PartitionedState):
        rows = state.rows.keep(partial(_with_term_derivatives, terms, like))
        sums = replace(state, rows=rows).total(_sums_of_part, 4 * state.scatter)
        all_rows = PartitionedRows(rows, _linear_times)
    else:
        residuals, all_rows = state.residuals[:count], None
        sums = _sums(jacobian, sigma, residuals, 4 * robust_std(residuals))
    std = _scatter_of_stations(sums)
    if std == 0:
        return None, solution
    zeros, identity = np.zeros(len(top)), sparse.eye_array(len(top), format="csr")
    problem = replace(
        state.problem,
        operator=FixedRayOperator(state.modelled.times[:count], jacobian),
        prior=Prior(zeros, identity, zeros + 10, -0.95 * top / terms.scale, zeros + 10),
        observed=state.problem.observed[:count],
        sigma=sigma,
        shots=state.problem.shots[:count],
        checkpoints=None,
        n_ties=0,
        all_rows=all_rows,
    )
    added = (
        terms.scale * iterate(problem, 1 / std, "gauss-newton", _STEPS, progress).state.parameters
    )
    times = state.modelled.times.copy()
    times[:count] += terms.change(operator, added)
    state = replace(state, modelled=Linearised(times, state.modelled.jacobian))
    if isinstance(state, PartitionedState):
        state = replace(state, rows=rows.keep(partial(_with_terms, terms, like, added)))
    return np.column_stack([stations, added]), replace(solution, state=state)


def _with_term_derivatives(terms: _Terms, like: HeadWaves, rows: ModelledPart) -> ModelledPart:
    if not len(rows.times):
        return replace(rows, jacobian=sparse.csr_array((0, terms.stations.n)))
    return replace(rows, jacobian=terms.jacobian(like.on(rows.part.placed_like(like.acquisition))))


def _linear_times(rows: ModelledPart, parameters: np.ndarray) -> ModelledPart:
    return replace(rows, times=FixedRayOperator(rows.times, rows.jacobian)(parameters).times)


def _with_terms(
    terms: _Terms, like: HeadWaves, added: np.ndarray, rows: ModelledPart
) -> ModelledPart:
    if not len(rows.times):
        return rows
    change = terms.change(like.on(rows.part.placed_like(like.acquisition)), added)
    return replace(rows, times=rows.times + change, jacobian=None)


def is_coarse(cell: float, acquisition: Acquisition) -> bool:
    """Whether columns that are ``cell`` apart are too few to follow each station."""
    return bool(cell > _COARSE * acquisition.step)


def _sums(
    jacobian: sparse.csr_array, sigma: np.ndarray, residuals: np.ndarray, limit: float
) -> np.ndarray:
    """The count of the residuals, their squares, and each station's information and pull."""
    residuals = residuals.clip(-limit, limit)
    by_station = column_sums(jacobian, sigma**-2, 2), column_sums(jacobian, residuals / sigma)
    return np.concatenate([[len(residuals), residuals @ residuals], *by_station])


def _sums_of_part(limit: float, rows: ModelledPart) -> np.ndarray:
    return _sums(rows.jacobian, rows.part.sigma, rows.residuals, limit)


def _scatter_of_stations(sums: np.ndarray) -> float:
    """The standard deviation of the terms, from each one's own estimate; 0 if that is noise."""
    information, pull = sums[2:].reshape(2, -1)
    if not information.any():
        return 0.0
    seen = information > 0.1 * np.median(information[information > 0])
    noise = sums[1] / sums[0] * np.mean(1 / information[seen])
    total = np.mean((pull[seen] / information[seen]) ** 2)
    return float(np.sqrt(total - noise)) if total > _MIN_EXCESS**2 * noise else 0.0
