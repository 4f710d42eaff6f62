"""What a method hands to the engine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

# Called after each iteration with a few words on where things stand.
Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Linearised:
    """Modelled times, and their Fréchet derivatives ``[pick, parameter]``.

    Only L-BFGS can work with a ``LinearOperator``, of which it needs the adjoint alone. A time is
    NaN, and its row empty, where the model has no such arrival.
    """

    times: np.ndarray
    jacobian: sparse.csr_array | LinearOperator


class Journal(Protocol):
    """Keeps named arrays from one run to the next."""

    def load(self, key: str) -> dict[str, np.ndarray] | None:
        """What was last saved under a key."""

    def save(self, key: str, values: dict[str, Any]) -> None:
        """Replace it."""


class Operator(Protocol):
    """A parameterisation and its forward model."""

    def __call__(self, parameters: np.ndarray) -> Linearised:
        """The times and derivatives at these parameters."""

    def take(self, rows: np.ndarray) -> Self:
        """The operator for some of the picks."""


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed before the picks are seen.

    Attributes:
        reference: The start, and what roughness and spread are measured from.
        roughness: Rows whose squares are penalised, times the square of the smoothing weight.
        spread: The standard deviation of each parameter about the reference.
        lower: The least value of each parameter.
        upper: The greatest.
        blocky: Let a few large differences through, to preserve edges.
    """

    reference: np.ndarray
    roughness: sparse.csr_array
    spread: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    blocky: bool = False

    def holding(self, which: np.ndarray) -> Prior:
        """With some parameters kept at the reference."""
        lower, upper = (np.where(which, self.reference, own) for own in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, spread=np.where(which, 1e-6, self.spread))

    def joined(self, other: Prior) -> Prior:
        """The prior of both sets of parameters, one after the other."""
        vectors: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("reference", "spread", "lower", "upper")
        }
        roughness = sparse.block_diag([self.roughness, other.roughness], format="csr")
        return replace(self, roughness=roughness, **vectors)


@dataclass(frozen=True, eq=False)
class Problem:
    """Times to be fitted.

    Attributes:
        sigma: Each time's standard deviation. If they are not ``errors_given``, only their ratios
            are believed.
        shots: Each time's shot, numbered from 0 in order along the survey. Cross-validation leaves
            shots out whole.
        robust: Use Huber's loss, so that mis-picks pull no harder than fair misfits do.
        journal: Where the engine keeps its checkpoints.
    """

    operator: Operator
    prior: Prior
    observed: np.ndarray
    sigma: np.ndarray
    shots: np.ndarray
    errors_given: bool = True
    robust: bool = True
    journal: Journal | None = None

    def take(self, rows: np.ndarray) -> Problem:
        """The problem of some of the picks."""
        return replace(
            self,
            operator=self.operator.take(rows),
            observed=self.observed[rows],
            sigma=self.sigma[rows],
            shots=np.unique(self.shots[rows], return_inverse=True)[1],
        )
