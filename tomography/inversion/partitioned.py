"""The engine's state and its least squares, for rows that are kept in partitions.

Each partition's residuals and Jacobian stay where they were made. All that the engine asks of them
is a sum over the partitions, of a few numbers or of a vector of the model's size. No request leaves
anything behind in a partition, so one that is lost can simply be made again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from tomography.inversion.lsqr import LANES, System, column_sums
from tomography.inversion.objective import State, huber, huber_weights
from tomography.inversion.problem import ModelledPart, Problem
from tomography.protocols import Partitions

# The edges of the histogram from which the median size of the residuals is read.
_SIZES = np.geomspace(1e-6, 1e6, 4001)


def state_at(problem: Problem, parameters: np.ndarray) -> State:
    """The state of all of a problem's rows, wherever they are."""
    return (State if problem.all_rows is None else PartitionedState).at(problem, parameters)


@dataclass(frozen=True, eq=False)
class PartitionedState(State):
    """Its arrays are those of the problem's sample, and its sums are over all the ``rows``."""

    rows: Partitions[ModelledPart]

    @classmethod
    def at(cls, problem: Problem, parameters: np.ndarray) -> PartitionedState:
        """Run the operator on the sample and on every partition."""
        sample, all_rows = State.at(problem, parameters), problem.all_rows
        assert all_rows is not None
        rows = all_rows.partitions.keep(partial(_model, all_rows.model, sample.parameters))
        return cls(problem, sample.parameters, sample.modelled, rows)

    def total(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of ``work(*arguments, partition)``, in an order that fixes its rounding."""
        parts = self.rows.map(partial(work, *arguments))
        return reduce(np.add, (np.asarray(part, float) for part in parts))

    def predicted_at(self, parameters: np.ndarray) -> State:
        rows = self.rows.keep(partial(_predict, parameters - self.parameters))
        return replace(self, parameters=parameters, rows=rows)

    def on_common_picks(self, other: State) -> State:
        """Only first arrivals are partitioned, and every pick has one."""
        return self

    def misfit(self, delta: float | np.ndarray) -> float:
        return float(self.total(_misfit, delta))

    def misfit_descent(self, delta: float | np.ndarray) -> np.ndarray:
        return self.total(_misfit_descent, delta)

    @property
    def sensitivity(self) -> np.ndarray:
        return self.total(_sensitivity)

    @cached_property
    def _sums(self) -> np.ndarray:
        return self.total(_sums)

    @property
    def n_rows(self) -> int:
        return int(self._sums[0])

    @property
    def scatter(self) -> float:
        smaller = np.append(0, np.cumsum(self._sums[3:]))
        return max(1.4826 * float(np.interp(self.n_rows / 2, smaller, _SIZES)), 1e-4)

    @property
    def chi2(self) -> float:
        return float(self._sums[1] / self.n_rows)

    @property
    def robust_chi2(self) -> float:
        cap = 4 * self.scatter if self.problem.robust else np.inf
        return float(self.total(_capped_squares, cap) / self.n_rows)

    @property
    def rms(self) -> float:
        return float(np.sqrt(self._sums[2] / self.n_rows))


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The least squares of `Objective.rows`, by conjugate gradients.

    That takes the same steps as LSQR, which would have to keep a vector of the data's size.

    Attributes
    ----------
    delta : float
        Huber's delta, which with the picks' errors and ``scale`` gives the weights of the times.
    prior_weights : list of numpy.ndarray
        Those of the roughness and of the damping.
    """

    state: PartitionedState
    delta: float | np.ndarray
    prior_weights: list[np.ndarray]
    scale: float = 1.0

    def step(
        self, prior_targets: list[np.ndarray], iterations: int, tolerance: float, free: np.ndarray
    ) -> np.ndarray:
        """The change of the ``free`` parameters that best fits the residuals and the targets."""
        of_times = self.scale**2 * self.state.misfit_descent(self.delta)[:, None]
        return self._solve(of_times, prior_targets, iterations, tolerance, free)[:, 0]

    def samples(self, count: int, seed: int, iterations: int, tolerance: float) -> np.ndarray:
        """The solutions ``[parameter, sample]`` for white noise and any shared shift."""
        shift = self.state.problem.shared_sigma * (-1.0) ** np.arange(count)
        of_times = self.state.total(_noise_descent, self.delta, self.scale, seed, shift)
        rng = np.random.default_rng([seed, 0])
        targets = [rng.standard_normal((len(w), count)) / w[:, None] for w in self.prior_weights]
        return self._solve(of_times, targets, iterations, tolerance, 1.0)

    def _solve(
        self,
        of_times: np.ndarray,
        prior_targets: list[np.ndarray],
        iterations: int,
        tolerance: float,
        free: np.ndarray | float,
    ) -> np.ndarray:
        roughness = self.state.problem.prior.roughness
        smoothing, damping = (w.reshape(-1, 1) ** 2 for w in self.prior_weights)
        rough, damped = (target.reshape(len(target), of_times.shape[1]) for target in prior_targets)

        def multiply(v: np.ndarray) -> np.ndarray:
            times = self.state.total(_normal, self.delta, v.astype(np.float32))
            return self.scale**2 * times + roughness.T @ (smoothing * (roughness @ v)) + damping * v

        diagonal = self.scale**2 * self.state.total(_diagonal, self.delta)
        diagonal += column_sums(roughness, smoothing[:, 0], 2) + damping[:, 0]
        inverse = (free / diagonal)[:, None]
        residual = of_times + roughness.T @ (smoothing * rough) + damping * damped
        solution, direction = np.zeros_like(residual), inverse * residual
        size = first_size = (residual * direction).sum(axis=0)
        for _ in range(iterations):
            if (size <= tolerance**2 * first_size).all():
                break
            product = multiply(direction)
            length = size / np.maximum((direction * product).sum(axis=0), 1e-300)
            solution, residual = solution + length * direction, residual - length * product
            size, last_size = (inverse * residual**2).sum(axis=0), size
            direction = inverse * residual + size / np.maximum(last_size, 1e-300) * direction
        return solution


def _model(
    model: Callable[[Any, np.ndarray], ModelledPart], parameters: np.ndarray, part: Any
) -> ModelledPart:
    return model(part, parameters)


def _predict(step: np.ndarray, rows: ModelledPart) -> ModelledPart:
    return ModelledPart(rows.part, rows.times + rows.jacobian @ step.astype(np.float32))


def _sums(rows: ModelledPart) -> np.ndarray:
    """The count, the squares of the residuals in sigmas and in seconds, and their histogram."""
    sizes = np.abs(rows.residuals)
    counts = np.histogram(sizes.clip(_SIZES[0], _SIZES[-1]), _SIZES)[0]
    return np.append([len(sizes), np.sum(sizes**2), np.sum((sizes * rows.part.sigma) ** 2)], counts)


def _misfit(delta: float, rows: ModelledPart) -> float:
    return float(huber(rows.residuals, delta).sum())


def _capped_squares(cap: float, rows: ModelledPart) -> float:
    return float(np.sum(np.minimum(np.abs(rows.residuals), cap) ** 2))


def _weights(delta: float, rows: ModelledPart) -> np.ndarray:
    return huber_weights(rows.residuals, delta) / rows.part.sigma


def _misfit_descent(delta: float, rows: ModelledPart) -> np.ndarray:
    return column_sums(rows.jacobian, _weights(delta, rows) ** 2 * rows.residuals * rows.part.sigma)


def _noise_descent(
    delta: float, scale: float, seed: int, shift: np.ndarray, rows: ModelledPart
) -> np.ndarray:
    weights = scale * _weights(delta, rows)[:, None]
    rng = np.random.default_rng([seed, 1, rows.part.number])
    noise = weights * rng.standard_normal((len(weights), len(shift))) + weights**2 * shift
    return np.column_stack([column_sums(rows.jacobian, lane.copy()) for lane in noise.T])


def _sensitivity(rows: ModelledPart) -> np.ndarray:
    return column_sums(rows.jacobian, np.ones(len(rows.times)))


def _diagonal(delta: float, rows: ModelledPart) -> np.ndarray:
    return column_sums(rows.jacobian, _weights(delta, rows) ** 2, 2)


def _normal(delta: float, vectors: np.ndarray, rows: ModelledPart) -> np.ndarray:
    if vectors.shape[1] == 1:
        pull = _weights(delta, rows) ** 2 * (rows.jacobian @ vectors[:, 0])
        return column_sums(rows.jacobian, pull)[:, None]
    system = System([rows.jacobian], [_weights(delta, rows)])
    batches = (vectors[:, first : first + LANES] for first in range(0, vectors.shape[1], LANES))
    return np.hstack([system.normal(batch)[:, : batch.shape[1]] for batch in batches])
