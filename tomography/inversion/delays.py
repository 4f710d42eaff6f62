"""A delay for each shot and each receiver, added to any operator."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from scipy.spatial import KDTree

from tomography.geometry.acquisition import Acquisition
from tomography.inversion.problem import Prior, Problem
from tomography.protocols import Linearised, Operator


@dataclass(frozen=True, eq=False)
class WithDelays:
    """The last parameters are times, and ``terms[pick, delay]`` says which each pick includes."""

    inner: Operator
    terms: sparse.csr_array

    def __call__(self, parameters: np.ndarray) -> Linearised:
        model_parameters, delays = np.split(parameters, [len(parameters) - self.terms.shape[1]])
        linearised = self.inner(model_parameters)
        if sparse.issparse(linearised.jacobian):
            jacobian = sparse.hstack([linearised.jacobian, self.terms], format="csr")
        else:
            jacobian = LinearOperator(
                (len(linearised.times), len(parameters)),
                matvec=None,
                rmatvec=lambda r: np.append(linearised.jacobian.T @ r, self.terms.T @ r),
                dtype=float,
            )
        return Linearised(linearised.times + self.terms @ delays, jacobian)

    def take(self, rows: np.ndarray) -> WithDelays:
        """The operator for a subset of the picks."""
        return WithDelays(self.inner.take(rows), self.terms[rows])


def delay_terms(acquisition: Acquisition, kind: str) -> sparse.csr_array:
    """Ones ``[pick, delay]``, for each of the survey's ``shots``, its ``receivers``, or both."""
    picks, blocks = np.arange(len(acquisition)), []
    for end in {"shots": ["shots"], "receivers": ["geophones"]}.get(kind, ["shots", "geophones"]):
        (own, index), stations = getattr(acquisition, end), getattr(acquisition.whole, end)[0]
        entries = np.ones(len(picks), np.float32), (picks, KDTree(stations).query(own)[1][index])
        blocks.append(sparse.csr_array(entries, (len(picks), len(stations))))
    return sparse.hstack(blocks, format="csr")


def with_delays(problem: Problem, terms: sparse.csr_array, std: float) -> Problem:
    """The problem with delays that are expected to be about ``std`` seconds in size."""
    zeros = np.zeros(terms.shape[1])
    no_roughness = sparse.csr_array((0, len(zeros)))
    prior = Prior(zeros, no_roughness, zeros + std, zeros - np.inf, zeros + np.inf)
    operator = WithDelays(problem.operator, terms)
    return replace(problem, operator=operator, prior=problem.prior.joined(prior))
