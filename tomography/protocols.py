"""What the solvers, the engine and their callers ask of one another."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

Held = TypeVar("Held", covariant=True)
Result = TypeVar("Result")
# Called after each iteration with a few words on where things stand.
Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Linearised:
    """Modelled times, and their Fréchet derivatives ``[pick, parameter]``.

    Only L-BFGS can work with a ``LinearOperator``, of which it needs the adjoint alone, and
    only `Posterior` with a dense array. A time is NaN, and its row empty, where the model has no
    such arrival.
    """

    times: np.ndarray
    jacobian: sparse.csr_array | LinearOperator | np.ndarray


class Checkpoints(Protocol):
    """Keeps named arrays from one run to the next."""

    def load(self, key: str) -> dict[str, np.ndarray] | None:
        """What was last saved under a key."""

    def save(self, key: str, values: dict[str, Any]) -> None:
        """Replace it."""


class Partitions(Protocol[Held]):
    """Pieces of data that are kept elsewhere, such as on workers or on disk.

    The ``work`` that is done on them must be picklable, and may be done again if a piece is lost.
    """

    def map(self, work: Callable[[Held], Result]) -> Iterator[Result]:
        """The result for each piece, in order."""

    def keep(self, work: Callable[[Held], Result]) -> Partitions[Result]:
        """The same results, left where the pieces are."""


class Operator(Protocol):
    """A parameterisation and its forward model."""

    def __call__(self, parameters: np.ndarray) -> Linearised:
        """The times and derivatives at these parameters."""

    def take(self, rows: np.ndarray) -> Self:
        """The operator for a subset of the picks."""
