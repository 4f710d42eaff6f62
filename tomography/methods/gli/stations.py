"""The top layer's thickness at each station, where the columns are too far apart to hold it.

Notes
-----
A 3-D mesh with a column at every station would not fit in memory, and most of its columns would
have no station. So the columns hold what neighbours share, and what is left of the times is
then fitted by one change of thickness for each station: a surface-consistent refraction residual.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.columns import LayerColumns
from tomography.inversion.engine import Solution, iterate
from tomography.inversion.linear import FixedRayOperator
from tomography.inversion.problem import Prior
from tomography.protocols import Linearised, Progress
from tomography.rays.head_waves import HeadWaves
from tomography.utils.arrays import robust_std, unique_rows

# Stations get terms of their own if the columns are this many receiver intervals apart.
_COARSE = 1.5
# The stations' mean residuals must scatter this many times as much as the picks' errors explain.
_MIN_EXCESS = 1.5
_STEPS = 3


def fit_stations(
    operator: HeadWaves, solution: Solution, progress: Progress | None
) -> tuple[np.ndarray | None, Solution]:
    """Rows of each station's horizontal position and added thickness, and the solution with them.

    There are none if the columns are close enough, or if the stations' residuals are only noise.
    """
    columns, acquisition, state = operator.columns, operator.acquisition, solution.state
    if not _is_coarse(columns, acquisition):
        return None, solution
    count, parameters = len(acquisition), state.parameters[: columns.size]
    stations, index = unique_rows(np.vstack([acquisition.sources, acquisition.receivers])[:, :-1])
    top = columns.fine.at(stations) @ np.exp(columns.split(parameters)[0][0])
    # The unknowns are in units of the top layer's usual thickness.
    scale, sigma = float(np.median(top)), state.problem.sigma[:count]
    before, by_thickness = operator.by_top_thickness(parameters)
    entries = (scale * by_thickness).ravel().astype("f4"), (np.tile(np.arange(count), 2), index)
    jacobian = sparse.csr_array(entries, (count, len(stations)))
    std = _scatter_of_stations(jacobian / sigma[:, None], state.residuals[:count])
    if std == 0:
        return None, solution
    zeros, identity = np.zeros(len(top)), sparse.eye_array(len(top), format="csr")
    problem = replace(
        state.problem,
        operator=FixedRayOperator(state.modelled.times[:count], jacobian),
        prior=Prior(zeros, identity, zeros + 10, -0.95 * top / scale, zeros + 10),
        observed=state.problem.observed[:count],
        sigma=sigma,
        shots=state.problem.shots[:count],
        checkpoints=None,
        n_ties=0,
    )
    added = scale * iterate(problem, 1 / std, "gauss-newton", _STEPS, progress).state.parameters
    times = state.modelled.times.copy()
    times[:count] += operator.times(parameters, added[index].reshape(2, -1)) - before
    state = replace(state, modelled=Linearised(times, state.modelled.jacobian))
    return np.column_stack([stations, added]), replace(solution, state=state)


def _is_coarse(columns: LayerColumns, acquisition: Acquisition) -> bool:
    return bool(np.diff(columns.fine.level[0][:2])[0] > _COARSE * acquisition.step)


def _scatter_of_stations(jacobian: sparse.sparray, residuals: np.ndarray) -> float:
    """The standard deviation of the terms, from each one's own estimate; 0 if that is noise."""
    jacobian = sparse.csr_array(jacobian)
    limit, information = 4 * robust_std(residuals), jacobian.power(2).sum(axis=0)
    if not information.any():
        return 0.0
    seen = information > 0.1 * np.median(information[information > 0])
    estimates = (jacobian.T @ residuals.clip(-limit, limit))[seen] / information[seen]
    noise = np.mean(residuals.clip(-limit, limit) ** 2) * np.mean(1 / information[seen])
    total = np.mean(estimates**2)
    return float(np.sqrt(total - noise)) if total > _MIN_EXCESS**2 * noise else 0.0
