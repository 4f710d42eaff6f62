"""The posterior of a model with few parameters, by Laplace's approximation.

The engine's objective and line search find the mode, with steps from a Cholesky factor. Between
rounds of steps, the picks' errors and the prior's deviations are set to what the picks make
likeliest. The same factor then gives samples, the evidence, and the error of left-out shots.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from tomography.inversion.descent import Descent
from tomography.inversion.noise import HUBER_DELTA, NoiseModel
from tomography.inversion.objective import Objective, State, misfit_deltas
from tomography.inversion.problem import Problem
from tomography.inversion.smoothing import folds, leaves_out_shots, left_out_error
from tomography.protocols import Linearised, Operator

# Takes the posterior's means and variances about the reference, and the prior's deviations. Returns
# better deviations, and minus twice the log of their prior probability.
PriorUpdate = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, float]]
# A round of steps ends when the next would lower the objective, which is a χ², by less than this.
_SETTLED = 1.0
_NOISE_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class _WhitenedTimes(Linearised):
    raw: Linearised


@dataclass(frozen=True, eq=False)
class _Whitened:
    """An operator whose first rows are picks with correlated errors. Any others are ties."""

    inner: Operator
    noise: NoiseModel
    tie_sigma: np.ndarray

    def rows(self, values: Any) -> np.ndarray:
        count = len(values) - len(self.tie_sigma)
        picks = self.noise.whiten(values[:count])
        if not len(self.tie_sigma):
            return picks
        return np.concatenate([picks, (values[count:].T / self.tie_sigma).T], dtype=picks.dtype)

    def of(self, raw: Linearised) -> _WhitenedTimes:
        return _WhitenedTimes(self.rows(raw.times).astype(float), self.rows(raw.jacobian), raw)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        return self.of(self.inner(parameters))

    def take(self, rows: np.ndarray) -> _Whitened:
        raise NotImplementedError("whitened picks depend on their neighbours")


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian about some parameters. The operator's Jacobian must be a dense array.

    Attributes
    ----------
    noise : NoiseModel
        The picks' errors. Those of any ties are independent, and as the problem states them.
    raw : Linearised
        The operator's result at the parameters.
    prior_cost : float
        Minus twice the log of the probability of the prior's deviations.
    """

    problem: Problem
    noise: NoiseModel
    parameters: np.ndarray
    raw: Linearised
    prior_cost: float = 0.0

    @classmethod
    def at(cls, problem: Problem, noise: NoiseModel, parameters: np.ndarray) -> Posterior:
        """Run the operator."""
        return cls(problem, noise, parameters, problem.operator(parameters))

    @cached_property
    def _operator(self) -> _Whitened:
        return _Whitened(
            self.problem.operator, self.noise, self.problem.sigma[self.problem.n_picks :]
        )

    @cached_property
    def state(self) -> State:
        """The engine's state, for the whitened picks."""
        observed = self._operator.rows(self.problem.observed).astype(float)
        whitened = replace(
            self.problem, operator=self._operator, observed=observed, sigma=np.ones(len(observed))
        )
        return State(whitened, self.parameters, self._operator.of(self.raw))

    @cached_property
    def _objective(self) -> Objective:
        return Objective(1.0, misfit_deltas(self.problem, HUBER_DELTA), np.inf, 1.0)

    @cached_property
    def _normal(self) -> _NormalEquations:
        return _NormalEquations(self._objective, self.state)

    def improved(self, steps: int) -> Posterior:
        """After Levenberg-Marquardt steps, which end early once they gain little."""
        state, normal, descent = self.state, self._normal, Descent()
        for _ in range(steps):
            step = normal.step(descent.damping)
            if normal.descent @ (step / normal.std) < _SETTLED:
                break
            state, gain = descent.line_search(self._objective, state, step)
            if gain > 0:
                normal = _NormalEquations(self._objective, state)
            else:
                descent.damping *= 3
        assert isinstance(state.modelled, _WhitenedTimes)
        improved = replace(self, parameters=state.parameters, raw=state.modelled.raw)
        vars(improved).update(state=state, _normal=normal)
        return improved

    def tuned(self, update_prior: PriorUpdate, rng: np.random.Generator) -> Posterior:
        """With the noise and the prior that the picks make likeliest."""
        prior, steps = self.problem.prior, self.perturbations(_NOISE_SAMPLES, rng)
        residuals = (self.problem.observed - self.raw.times)[:, None]
        residuals = residuals - self.raw.jacobian @ steps.astype(np.float32)
        variance = prior.std**2 * (self._normal.inverse_factor**2).sum(axis=0)
        std, cost = update_prior(self.parameters - prior.reference, variance, prior.std)
        problem = replace(self.problem, prior=replace(prior, std=std))
        noise = self.noise.fitted(residuals[: self.problem.n_picks])
        return replace(self, problem=problem, noise=noise, prior_cost=cost)

    def perturbations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Samples ``[parameter, sample]`` about the parameters, in pairs of opposite sign."""
        white = rng.standard_normal((len(self.parameters), count // 2))
        steps = self.problem.prior.std[:, None] * (self._normal.inverse_factor.T @ white)
        return np.hstack([steps, -steps])

    @cached_property
    def log_evidence(self) -> float:
        """The log of the probability of the picks, over all the parameters that the prior allows.

        It is the sum of the logs of each shot's probability, as predicted from the shots before.
        """
        log_volume = 2 * np.log(np.diag(self._normal.factor)).sum()
        cost = self._objective(self.state) + log_volume + self.noise.cost + self.prior_cost
        return -0.5 * float(cost)

    @property
    def tie_misfit(self) -> float:
        """The sum of the ties' squared residuals, in sigmas."""
        return float(np.sum(self.state.residuals[self.problem.n_picks :] ** 2))

    @property
    def cv_error(self) -> float:
        """The error of left-out picks, with the folds and in the units of the engine's own.

        Where a fold leaves out only parts of shots, a grid learns those shots' own errors from
        the rest of them. Here the noise model does the same.
        """
        fold = folds(self.problem)[: self.problem.n_picks]
        residuals = (self.problem.observed - self.raw.times)[: len(fold)]
        left_out = np.empty(len(fold))
        for number in np.unique(fold):
            rows = np.flatnonzero(fold == number)
            if leaves_out_shots(self.problem):
                step = self._normal.step_without(rows).astype(np.float32)
                changed = residuals - self.raw.jacobian[: len(fold)] @ step
                left_out[rows] = (changed - self.noise.bias_in(changed))[rows]
            else:
                free = np.arange(len(self.problem.observed))[:, None] == rows
                left_out[rows] = self._normal.values_of(self._operator.rows(free))
        return left_out_error(self.problem, left_out / self.problem.sigma[: len(fold)])


class _NormalEquations:
    """The objective's tangent problem, with each parameter in units of its prior deviation."""

    def __init__(self, objective: Objective, state: State) -> None:
        prior = state.problem.prior
        self.std, self.weights = prior.std, objective.rows(state)[0][0]
        self.rows = state.modelled.jacobian * self.weights[:, None].astype(np.float32)
        self.targets = (self.weights * state.residuals).astype(np.float32)
        self.matrix = self._product(self.rows) + np.eye(len(self.std))
        # Single precision leaves errors of this size, which must not make the matrix indefinite.
        self.matrix[np.diag_indices(len(self.std))] *= 1 + 2e-6
        self.descent = self.std * (self.targets @ self.rows)
        self.descent -= (state.parameters - prior.reference) / self.std

    def _product(self, rows: np.ndarray) -> np.ndarray:
        return (rows.T @ rows) * np.outer(self.std, self.std)

    @cached_property
    def factor(self) -> np.ndarray:
        return np.linalg.cholesky(self.matrix)

    @cached_property
    def inverse_factor(self) -> np.ndarray:
        return linalg.lapack.dtrtri(self.factor, lower=True)[0]

    def _solve(self, factor: np.ndarray, descent: np.ndarray) -> np.ndarray:
        return self.std * linalg.cho_solve((factor, True), descent, check_finite=False)

    def step(self, damping: float) -> np.ndarray:
        damped = self.matrix + damping**2 * np.eye(len(self.std))
        return self._solve(np.linalg.cholesky(damped), self.descent)

    def step_without(self, rows: np.ndarray) -> np.ndarray:
        """How the mode would move if these rows were left out."""
        descent = -self.std * (self.targets[rows] @ self.rows[rows])
        return self.std * np.linalg.solve(self.matrix - self._product(self.rows[rows]), descent)

    def values_of(self, columns: np.ndarray) -> np.ndarray:
        """The best values of further parameters with these derivatives, which have no prior."""
        columns = columns * self.weights[:, None]
        coupling = self.inverse_factor @ (self.std[:, None] * (self.rows.T @ columns))
        return np.linalg.solve(columns.T @ columns - coupling.T @ coupling, self.targets @ columns)
