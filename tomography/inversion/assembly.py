"""Joining data, an operator and a prior into a problem for the engine."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import ASSUMED_ERROR, Part, TraveltimeData
from tomography.inversion.delays import WithDelays, delay_terms, with_delays
from tomography.inversion.problem import ModelledPart, PartitionedRows, Prior, Problem
from tomography.inversion.settings import Settings
from tomography.inversion.ties import Ties, with_ties
from tomography.protocols import Operator


def build_problem(
    data: TraveltimeData,
    operator: Operator,
    prior: Prior,
    settings: Settings,
    ties: Ties | None = None,
) -> Problem:
    """Return the problem of fitting the data. Any delay terms follow the operator's parameters.

    For partitioned data, the operator needs a method ``on``, which gives it another acquisition.
    """
    shots, robust = data.acquisition.shots[1], settings.loss == "huber"
    problem = Problem(
        operator,
        prior,
        data.observed,
        data.sigma,
        shots,
        data.errors_given,
        robust,
        data.checkpoints,
        data.shared_sigma,
    )
    problem = with_ties(problem, ties)
    if data.partitions is not None:
        # Neither carries the sample's picks to the workers.
        first = np.arange(1)
        model = partial(_model_part, operator.take(first), data.acquisition.take(first), settings)
        problem = replace(problem, all_rows=PartitionedRows(data.partitions, model))
    if settings.delays == "none":
        return problem
    terms = delay_terms(data.acquisition, settings.delays)
    terms.resize(len(problem.observed), terms.shape[1])
    assumed_sigma = ASSUMED_ERROR * np.median(np.abs(data.observed))
    return with_delays(problem, terms, float(min(np.median(data.sigma), assumed_sigma)))


def _model_part(
    operator: Any, like: Acquisition, settings: Settings, part: Part, parameters: np.ndarray
) -> ModelledPart:
    if not len(part.observed):
        return ModelledPart(part, np.zeros(0), sparse.csr_array((0, len(parameters))))
    acquisition, delays = part.placed_like(like), np.zeros(len(part.observed))
    operator = operator.on(acquisition)
    if settings.delays != "none":
        operator = WithDelays(operator, delay_terms(acquisition, settings.delays))
        delays = operator.terms @ parameters[-operator.terms.shape[1] :]
    modelled = operator(parameters)
    return ModelledPart(part, modelled.times, modelled.jacobian, delays)
