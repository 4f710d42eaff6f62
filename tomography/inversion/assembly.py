"""Joining data, an operator and a prior into a problem for the engine."""

from __future__ import annotations

import numpy as np

from tomography.geometry.data import ASSUMED_ERROR, TraveltimeData
from tomography.inversion.delays import delay_terms, with_delays
from tomography.inversion.problem import Prior, Problem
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
    """Return the problem of fitting the data. Any delay terms follow the operator's parameters."""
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
    if settings.delays == "none":
        return problem
    station_indices = {"shots": [shots], "receivers": [data.acquisition.geophones[1]]}
    terms = delay_terms(
        station_indices.get(
            settings.delays, station_indices["shots"] + station_indices["receivers"]
        )
    )
    terms.resize(len(problem.observed), terms.shape[1])
    assumed_sigma = ASSUMED_ERROR * np.median(np.abs(data.observed))
    return with_delays(problem, terms, float(min(np.median(data.sigma), assumed_sigma)))
