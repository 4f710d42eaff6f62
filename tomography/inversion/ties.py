"""Known velocities and depths, as further rows of any operator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tomography.inversion.problem import Problem
from tomography.protocols import Linearised, Operator


@dataclass(frozen=True, eq=False)
class Ties:
    """Values that a model should have, their errors, and how its parameters give them."""

    values: np.ndarray
    sigma: np.ndarray
    function: Callable[[np.ndarray], Linearised]

    def joined(self, other: Ties | None) -> Ties:
        """These ties, and then the others."""
        if other is None:
            return self

        def both(parameters: np.ndarray) -> Linearised:
            return _stacked(self.function(parameters), other.function(parameters))

        return Ties(np.append(self.values, other.values), np.append(self.sigma, other.sigma), both)


@dataclass(frozen=True, eq=False)
class _WithTies:
    """After the picks come the ties' departures from their values, times ``scale``."""

    inner: Operator
    ties: Ties
    scale: np.ndarray

    def __call__(self, parameters: np.ndarray) -> Linearised:
        tied = self.ties.function(parameters)
        departures = self.scale * (tied.times - self.ties.values)
        return _stacked(
            self.inner(parameters), Linearised(departures, tied.jacobian * self.scale[:, None])
        )

    def take(self, rows: np.ndarray) -> _WithTies:
        return replace(self, inner=self.inner.take(rows[: -len(self.scale)]))


def with_ties(problem: Problem, ties: Ties | None) -> Problem:
    """The problem with a row for each tie, scaled so that its error is that of a usual pick.

    They count with the first shot, which every subset of the shots includes.
    """
    if ties is None:
        return problem
    count, sigma = len(ties.values), np.median(problem.sigma)
    return replace(
        problem,
        operator=_WithTies(problem.operator, ties, sigma / ties.sigma),
        observed=np.append(problem.observed, np.zeros(count)),
        sigma=np.append(problem.sigma, np.full(count, sigma)),
        shots=np.append(problem.shots, np.zeros(count, int)),
        n_ties=count,
    )


def _stacked(first: Linearised, second: Linearised) -> Linearised:
    times, matrices = np.append(first.times, second.times), [first.jacobian, second.jacobian]
    if sparse.issparse(first.jacobian):
        return Linearised(times, sparse.vstack(matrices, format="csr", dtype=np.float32))
    return Linearised(times, np.vstack(matrices, dtype=np.float32))
