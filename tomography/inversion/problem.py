"""What a method hands to the engine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from tomography.geometry.data import Part
from tomography.protocols import Checkpoints, Operator, Partitions


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed before the picks are seen.

    Attributes
    ----------
    reference : numpy.ndarray
        The start, and what roughness and damping are measured from.
    roughness : sparse.csr_array
        Rows whose squares are penalised, times the square of the smoothing weight.
    std : numpy.ndarray
        The standard deviation of each parameter about the reference.
    lower : numpy.ndarray
        The least value of each parameter.
    upper : numpy.ndarray
        The greatest.
    blocky : bool
        Let a few large differences through, to preserve edges.
    """

    reference: np.ndarray
    roughness: sparse.csr_array
    std: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    blocky: bool = False

    def with_fixed(self, which: np.ndarray) -> Prior:
        """With some parameters kept at the reference."""
        lower, upper = (
            np.where(which, self.reference, bound) for bound in (self.lower, self.upper)
        )
        return replace(self, lower=lower, upper=upper, std=np.where(which, 1e-6, self.std))

    def joined(self, other: Prior) -> Prior:
        """The prior of both sets of parameters, one after the other."""
        vectors: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("reference", "std", "lower", "upper")
        }
        roughness = sparse.block_diag([self.roughness, other.roughness], format="csr")
        return replace(self, roughness=roughness, **vectors)


@dataclass(frozen=True, eq=False)
class ModelledPart:
    """A partition with its modelled times. These include the ``delays``.

    The ``jacobian`` is sparse, or None once it is no longer needed.
    """

    part: Part
    times: np.ndarray
    jacobian: Any = None
    delays: np.ndarray | float = 0.0

    @property
    def residuals(self) -> np.ndarray:
        """Observed less modelled times, over their standard deviations."""
        return np.nan_to_num((self.part.observed - self.times) / self.part.sigma)

    def __sizeof__(self) -> int:
        """Its bytes, from which a scheduler knows to send work to it, and not it to the work."""
        entries = 0 if self.jacobian is None else self.jacobian.nnz
        return 8 * entries + 80 * len(self.times)


@dataclass(frozen=True, eq=False)
class PartitionedRows:
    """All of a problem's rows, and a function that models one partition at some parameters."""

    partitions: Partitions[Any]
    model: Callable[[Any, np.ndarray], ModelledPart]


@dataclass(frozen=True, eq=False)
class Problem:
    """Times to be fitted.

    Attributes
    ----------
    sigma : numpy.ndarray
        Each time's standard deviation. If they are not ``errors_given``, only their ratios
        are used.
    shots : numpy.ndarray
        Each time's shot, numbered from 0 in order along the survey. Cross-validation leaves
        shots out whole.
    robust : bool
        Use Huber's loss, so that mis-picks have no more influence than moderate residuals.
    checkpoints : Checkpoints, optional
        Where the engine keeps its checkpoints.
    shared_sigma : float
        The standard deviation of a shift common to all the times. It widens the posterior, but
        does not change the solution.
    n_ties : int
        How many rows at the end are not picks, but known values. They are never left out, and
        never taken for outliers.
    all_rows : PartitionedRows, optional
        If it is given, those are to be fitted, and the rows here are a sample of them.
    """

    operator: Operator
    prior: Prior
    observed: np.ndarray
    sigma: np.ndarray
    shots: np.ndarray
    errors_given: bool = True
    robust: bool = True
    checkpoints: Checkpoints | None = None
    shared_sigma: float = 0.0
    n_ties: int = 0
    all_rows: PartitionedRows | None = None

    @property
    def n_picks(self) -> int:
        """How many rows are picks."""
        return len(self.observed) - self.n_ties

    @property
    def is_pick(self) -> np.ndarray:
        """Which rows are picks."""
        return np.arange(len(self.observed)) < self.n_picks

    def take(self, rows: np.ndarray) -> Problem:
        """The problem of a subset of the picks."""
        return replace(
            self,
            operator=self.operator.take(rows),
            observed=self.observed[rows],
            sigma=self.sigma[rows],
            shots=np.unique(self.shots[rows], return_inverse=True)[1],
            all_rows=None,
        )
