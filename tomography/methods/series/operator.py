"""The series as an operator for the engine, and its step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from tomography.inversion.objective import Objective, State
from tomography.protocols import Linearised

_DAMPINGS = torch.logspace(-3.5, 0.5, 13, dtype=torch.float64)


@dataclass(frozen=True, eq=False)
class SeriesOperator:
    """Rows for times and known slownesses, which are linear, and then for the eikonal equation.

    Those are ``|∇T(P, S)| - s(P)`` at many pairs, which should be 0. They hold the gradient's
    size to one value from every source, as Ecoublet's equation 21 does, and tie it to the slowness.
    """

    linear: Tensor
    gradients: Tensor
    slowness: Tensor

    def __call__(self, parameters: np.ndarray) -> Linearised:
        coefficients = torch.from_numpy(parameters)
        slowness_vectors = self.gradients @ coefficients
        eikonal = (
            self.gradients * (slowness_vectors / slowness_vectors.norm(dim=0))[..., None]
        ).sum(dim=0) - self.slowness
        return Linearised(
            self.times(coefficients).numpy(), torch.vstack([self.linear, eikonal]).numpy()
        )

    def times(self, coefficients: Tensor) -> Tensor:
        """Every row's value, without the derivatives."""
        eikonal = (self.gradients @ coefficients).norm(dim=0) - self.slowness @ coefficients
        return torch.cat([self.linear @ coefficients, eikonal])

    def turns(self, parameters: np.ndarray) -> Tensor:
        """The derivatives of each gradient's part across its own direction."""
        slowness_vectors = self.gradients @ torch.from_numpy(parameters)
        x, z = (slowness_vectors / slowness_vectors.norm(dim=0))[..., None]
        return x * self.gradients[1] - z * self.gradients[0]

    def take(self, rows: np.ndarray) -> SeriesOperator:
        """The operator for some of the rows, which must be in order."""
        linear_rows, eikonal_rows = (
            rows[rows < len(self.linear)],
            rows[rows >= len(self.linear)] - len(self.linear),
        )
        return replace(
            self,
            linear=self.linear[linear_rows],
            gradients=self.gradients[:, eikonal_rows],
            slowness=self.slowness[eikonal_rows],
        )


class DampedSVD:
    """Gauss-Newton steps, damped where they would rotate the gradients of time.

    Only that rotation makes the rows non-linear. One SVD gives the step for every
    damping, so many are tried, each with a correction for its own curvature, and the best is taken.
    """

    iterations, patience = 15, 1

    def __call__(self, objective: Objective, state: State, damping: float) -> np.ndarray:
        operator, problem = cast(SeriesOperator, state.problem.operator), state.problem
        factor, jacobian = (
            _posterior_factor(objective, state),
            torch.from_numpy(state.modelled.jacobian),
        )
        rotations = operator.turns(state.parameters) @ factor / problem.sigma[-1]
        values, vectors = torch.linalg.svd(rotations, full_matrices=False)[1:]
        modes, filter_factors = factor @ vectors.T, 1 / (1 + (values[:, None] * _DAMPINGS) ** 2)
        current, descent = (
            torch.from_numpy(array)[:, None]
            for array in (state.parameters, objective.descent(state))
        )
        steps = modes @ (filter_factors * (modes.T @ descent))
        nonlinearity = jacobian @ (current + steps) - operator.times(current + steps)
        steps += modes @ (
            filter_factors
            * (
                modes.T
                @ (jacobian.T @ (nonlinearity / torch.from_numpy(problem.sigma)[:, None] ** 2))
            )
        )
        trials = zip(
            (current + steps).T.numpy(), operator.times(current + steps).T.numpy(), strict=True
        )
        costs = [
            objective(State(problem, trial, Linearised(times, None))) for trial, times in trials
        ]
        return steps[:, int(np.argmin(costs))].numpy()


def covariance_factor(state: State) -> np.ndarray:
    """``F``, where the full posterior covariance is ``F Fᵀ`` (Ecoublet's equation 29)."""
    return _posterior_factor(replace(Objective.from_state(state, 0.0), pull=1.0), state).numpy()


def _posterior_factor(objective: Objective, state: State) -> Tensor:
    (data_weights, _, damping_weights), _ = objective.rows(state)
    rows = torch.from_numpy(
        np.vstack([state.modelled.jacobian * data_weights[:, None], np.diag(damping_weights)])
    )
    upper = torch.linalg.qr(rows, mode="r").R
    return torch.linalg.solve_triangular(
        upper, torch.eye(len(upper), dtype=upper.dtype), upper=True
    )
