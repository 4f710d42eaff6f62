"""The objective of every solver: a robust misfit, roughness, and damping to the prior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tomography.inversion.lsqr import System, column_sums
from tomography.inversion.problem import Problem
from tomography.protocols import Linearised
from tomography.utils.arrays import robust_std

# Huber's loss turns linear at this many robust standard deviations of the residuals.
_HUBER_DELTA = 1.5
# The Huber delta is at least this fraction of the median time. Otherwise a close fit in most of
# the survey would make the picks of a poorly fitted part count as outliers.
_MIN_HUBER_DELTA = 0.01


@dataclass(frozen=True, eq=False)
class State:
    """Parameters, with their modelled times and Jacobian."""

    problem: Problem
    parameters: np.ndarray
    modelled: Linearised

    @classmethod
    def at(cls, problem: Problem, parameters: np.ndarray) -> State:
        """Run the operator, with the parameters brought within their bounds."""
        parameters = np.clip(parameters, problem.prior.lower, problem.prior.upper)
        return cls(problem, parameters, problem.operator(parameters))

    def moved_to(self, parameters: np.ndarray) -> State:
        """The state of the same problem at other parameters."""
        return self.at(self.problem, parameters)

    def predicted_at(self, parameters: np.ndarray) -> State:
        """The state that the Jacobian expects at other parameters."""
        jacobian = self.modelled.jacobian
        if not sparse.issparse(jacobian):
            return self
        change = jacobian @ (parameters - self.parameters).astype(jacobian.dtype)
        return State(self.problem, parameters, Linearised(self.modelled.times + change, jacobian))

    def misfit(self, delta: float | np.ndarray) -> float:
        """The sum of Huber's loss over the residuals."""
        return float(huber(self.residuals, delta).sum())

    def misfit_descent(self, delta: float | np.ndarray) -> np.ndarray:
        """Minus half the gradient of that sum."""
        jacobian, weights = self.modelled.jacobian, huber_weights(self.residuals, delta)
        pull = weights**2 * self.residuals / self.problem.sigma
        return column_sums(jacobian, pull) if sparse.issparse(jacobian) else jacobian.T @ pull

    @property
    def n_rows(self) -> int:
        """How many times are fitted."""
        return len(self.residuals)

    @property
    def sensitivity(self) -> np.ndarray:
        """The sum over the picks of each parameter's derivatives."""
        return column_sums(self.modelled.jacobian, np.ones(len(self.residuals)))

    @cached_property
    def residuals(self) -> np.ndarray:
        """Observed less modelled times, over their standard deviations; 0 where there are none."""
        residuals = (self.problem.observed - self.modelled.times) / self.problem.sigma
        return np.where(self.traced, residuals, 0.0)

    @cached_property
    def traced(self) -> np.ndarray:
        """Which picks have a modelled time."""
        return ~np.isnan(self.modelled.times)

    def on_common_picks(self, other: State) -> State:
        """With the other's time for any pick that either lacks, so that the two can be compared."""
        both = self.traced & other.traced
        times = np.where(both, self.modelled.times, other.modelled.times)
        return State(self.problem, self.parameters, Linearised(times, self.modelled.jacobian))

    @property
    def scatter(self) -> float:
        """The standard deviation of the residuals, estimated from their median absolute value."""
        return max(robust_std(self.residuals[self.traced]), 1e-4)

    @property
    def chi2(self) -> float:
        """The mean squared residual."""
        return float(np.mean(self.residuals**2, where=self.traced))

    @property
    def robust_chi2(self) -> float:
        """χ² with mis-picks capped, if the loss is robust, so that it can still reach 1."""
        cap = 4 * self.scatter if self.problem.robust else np.inf
        return float(np.mean(np.minimum(np.abs(self.residuals), cap) ** 2, where=self.traced))

    @property
    def rms(self) -> float:
        """The root mean square misfit in seconds."""
        return float(np.sqrt(np.nanmean((self.problem.observed - self.modelled.times) ** 2)))


@dataclass(frozen=True, eq=False)
class Objective:
    """``Σ ρ(r / σ) + weight² Σ ρ(L Δm) + pull² Σ (Δm / std)²``, with ``Δm`` from the start.

    Each ``ρ`` is quadratic up to its Huber delta, and linear beyond.
    """

    weight: float
    misfit_delta: float | np.ndarray
    roughness_delta: float
    pull: float

    @classmethod
    def from_state(cls, state: State, weight: float) -> Objective:
        """The objective with its Huber deltas set from the current residuals and roughness."""
        problem, roughness = state.problem, np.abs(_roughness(state))
        min_delta = _MIN_HUBER_DELTA * float(np.median(np.abs(problem.observed) / problem.sigma))
        misfit_delta = misfit_deltas(problem, max(_HUBER_DELTA * state.scatter, min_delta))
        # Errors may be overstated, and the damping must not then outweigh picks that fit closely.
        damping = min(state.scatter, 1.0)
        blocky = problem.prior.blocky and roughness.any()
        return cls(
            weight, misfit_delta, 0.5 * float(roughness.mean()) if blocky else np.inf, damping
        )

    def __call__(self, state: State) -> float:
        prior = state.problem.prior
        return float(
            state.misfit(self.misfit_delta)
            + self.weight**2 * huber(_roughness(state), self.roughness_delta).sum()
            + self.pull**2 * (((state.parameters - prior.reference) / prior.std) ** 2).sum()
        )

    def rows(self, state: State) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Weights and targets of the least-squares problem tangent to this one at ``state``.

        There is one of each for the times, the roughness and the damping, in that order.
        """
        problem, prior, roughness = state.problem, state.problem.prior, _roughness(state)
        weights = [
            huber_weights(state.residuals, self.misfit_delta) / problem.sigma,
            huber_weights(roughness, self.roughness_delta) * self.weight,
            self.pull / prior.std,
        ]
        return weights, [
            state.residuals * problem.sigma,
            -roughness,
            prior.reference - state.parameters,
        ]

    def damped_rows(
        self, state: State, damping: float | np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The `rows`, with the roughness of the step itself penalised too, one weight per lane.

        A rough step moves the rays, and then the linearisation fails. This is Levenberg damping,
        measured in the prior's own terms, and it leaves the minimum where it was.
        """
        weights, targets = self.rows(state)
        smoothing_squared = weights[1][:, None] ** 2
        total_squared = smoothing_squared + np.atleast_1d(damping) ** 2
        weights[1], targets[1] = (
            np.sqrt(total_squared),
            targets[1][:, None] * smoothing_squared / total_squared,
        )
        return weights, targets

    def descent(self, state: State) -> np.ndarray:
        """Minus half the gradient."""
        weights, targets = self.rows(state)
        roughness_term, damping_term = (weights[k] ** 2 * targets[k] for k in (1, 2))
        data_term = state.misfit_descent(self.misfit_delta)
        return data_term + state.problem.prior.roughness.T @ roughness_term + damping_term

    def free(self, state: State) -> np.ndarray:
        """Which parameters are not pressed against a bound."""
        prior = state.problem.prior
        low, high = state.parameters <= prior.lower, state.parameters >= prior.upper
        if not (low | high).any():
            return ~low
        descent = self.descent(state)
        return ~((low & (descent <= 0)) | (high & (descent >= 0)))


def misfit_deltas(problem: Problem, delta: float) -> float | np.ndarray:
    """Huber's ``delta`` for the picks if the loss is robust, and no limit for ties."""
    if not problem.robust:
        return np.inf
    return np.where(problem.is_pick, delta, np.inf) if problem.n_ties else delta


def system(state: State, weights: list[np.ndarray]) -> System:
    """The matrices that go with `Objective.rows`."""
    identity = sparse.eye_array(len(state.parameters), format="csr")
    return System([state.modelled.jacobian, state.problem.prior.roughness, identity], weights)


def huber(values: np.ndarray, huber_delta: float | np.ndarray) -> np.ndarray:
    """The square of each value, continued linearly beyond ``huber_delta``."""
    inside = np.minimum(np.abs(values), huber_delta)
    return inside * (2 * np.abs(values) - inside)


def huber_weights(values: np.ndarray, huber_delta: float | np.ndarray) -> np.ndarray:
    """The row weights under which least squares has the gradient of `huber`."""
    return 1 / np.sqrt(np.maximum(np.abs(values) / huber_delta, 1.0))


def _roughness(state: State) -> np.ndarray:
    prior = state.problem.prior
    return prior.roughness @ (state.parameters - prior.reference)
