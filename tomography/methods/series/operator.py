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
        at = torch.from_numpy(parameters)
        rays = self.gradients @ at
        eikonal = (self.gradients * (rays / rays.norm(dim=0))[..., None]).sum(dim=0) - self.slowness
        return Linearised(self.times(at).numpy(), torch.vstack([self.linear, eikonal]).numpy())

    def times(self, at: Tensor) -> Tensor:
        """Every row's value, without the derivatives."""
        eikonal = (self.gradients @ at).norm(dim=0) - self.slowness @ at
        return torch.cat([self.linear @ at, eikonal])

    def turns(self, parameters: np.ndarray) -> Tensor:
        """The derivatives of each gradient's part across its own direction."""
        rays = self.gradients @ torch.from_numpy(parameters)
        x, z = (rays / rays.norm(dim=0))[..., None]
        return x * self.gradients[1] - z * self.gradients[0]

    def take(self, rows: np.ndarray) -> SeriesOperator:
        """The operator for some of the rows, which must be in order."""
        own, later = (
            rows[rows < len(self.linear)],
            rows[rows >= len(self.linear)] - len(self.linear),
        )
        return replace(
            self,
            linear=self.linear[own],
            gradients=self.gradients[:, later],
            slowness=self.slowness[later],
        )


class DampedSVD:
    """Gauss-Newton steps, damped where they would turn the gradients of time.

    Only that makes the rows non-linear. One singular-value decomposition gives the step for every
    damping, so many are tried, each with a correction for its own curvature, and the best is taken.
    """

    iterations, patience = 15, 1

    def __call__(self, objective: Objective, state: State, damping: float) -> np.ndarray:
        operator, problem = cast(SeriesOperator, state.problem.operator), state.problem
        factor, jacobian = _factor(objective, state), torch.from_numpy(state.modelled.jacobian)
        turns = operator.turns(state.parameters) @ factor / problem.sigma[-1]
        values, vectors = torch.linalg.svd(turns, full_matrices=False)[1:]
        modes, shares = factor @ vectors.T, 1 / (1 + (values[:, None] * _DAMPINGS) ** 2)
        at, pull = (
            torch.from_numpy(own)[:, None] for own in (state.parameters, objective.descent(state))
        )
        steps = modes @ (shares * (modes.T @ pull))
        missed = jacobian @ (at + steps) - operator.times(at + steps)
        steps += modes @ (
            shares
            * (modes.T @ (jacobian.T @ (missed / torch.from_numpy(problem.sigma)[:, None] ** 2)))
        )
        trials = zip((at + steps).T.numpy(), operator.times(at + steps).T.numpy(), strict=True)
        costs = [objective(State(problem, own, Linearised(times, None))) for own, times in trials]
        return steps[:, int(np.argmin(costs))].numpy()


def covariance_factor(state: State) -> np.ndarray:
    """``F``, where the full posterior covariance is ``F Fᵀ`` (Ecoublet's equation 29)."""
    return _factor(replace(Objective.near(state, 0.0), pull=1.0), state).numpy()


def _factor(objective: Objective, state: State) -> Tensor:
    (data, _, std), _ = objective.rows(state)
    rows = torch.from_numpy(np.vstack([state.modelled.jacobian * data[:, None], np.diag(std)]))
    upper = torch.linalg.qr(rows, mode="r").R
    return torch.linalg.solve_triangular(
        upper, torch.eye(len(upper), dtype=upper.dtype), upper=True
    )
