"""Picks as every method takes them, and the fit that every method returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tomography.errors import DataError
from tomography.inversion.delays import delay_terms, with_delays
from tomography.inversion.descent import Iteration
from tomography.inversion.engine import Solution
from tomography.inversion.problem import Journal, Operator, Prior, Problem
from tomography.models.grid import GridModel
from tomography.models.layout import Layout
from tomography.phases import Phases
from tomography.settings import Settings

_FEWEST_PICKS = 6
# With no errors given, the first guess is this share of the usual time. It is rescaled afterwards.
_ASSUMED_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Times:
    """Times in seconds, with their layout and their standard deviations.

    They are first arrivals, unless they have ``phases``. Reflections may have ``slopes``: a row of
    dT/dx at the source and the receiver, their errors, and dz/dx of the stations at each. Rows
    of ``known`` hold a local position, the slowness there, and its error.
    """

    layout: Layout
    observed: np.ndarray
    sigma: np.ndarray
    errors_given: bool
    phases: Phases | None = None
    slopes: np.ndarray | None = None
    known: np.ndarray | None = None
    journal: Journal | None = None

    @classmethod
    def of(
        cls,
        sources: np.ndarray,
        receivers: np.ndarray,
        observed: np.ndarray,
        sigma: np.ndarray | None = None,
        dimensions: int | None = None,
    ) -> Times:
        """From map positions ``[pick, 3]``. An error of 0 or NaN stands for the usual one."""
        if not np.isfinite(observed).all():
            raise DataError("some times are not numbers")
        useful = (observed > 0) & (sources != receivers).any(axis=1)
        if useful.sum() < _FEWEST_PICKS:
            raise DataError(
                f"{useful.sum()} pick(s) have a positive time and offset; a model needs at least "
                f"{_FEWEST_PICKS}"
            )
        sigma = np.full(len(observed), np.nan) if sigma is None else sigma
        known = sigma > 0
        usual = (
            np.median(sigma[known]) if known.any() else _ASSUMED_ERROR * np.median(observed[useful])
        )
        layout = Layout.of(sources, receivers, dimensions)
        return cls(layout, observed, np.where(known, sigma, usual), bool(known.mean() > 0.5))

    def take(self, rows: np.ndarray) -> Times:
        """Some of the times."""
        return replace(
            self,
            layout=self.layout.take(rows),
            observed=self.observed[rows],
            sigma=self.sigma[rows],
            phases=self.phases and self.phases.take(rows),
            slopes=None if self.slopes is None else self.slopes[rows],
        )

    def with_upholes(self, uphole: np.ndarray) -> Times:
        """These times, and after them one for each buried shot to the ground above it.

        ``uphole`` has an entry for each pick, which is NaN or 0 where it is not known.
        """
        layout = self.layout
        known = np.flatnonzero(
            (uphole > 0) & (layout.ground.depth_of(layout.shots[0]) > 0)[layout.shots[1]]
        )
        rows = known[np.unique(layout.shots[1][known], return_index=True)[1]]
        holes = layout.sources[rows]
        tops = np.column_stack([holes[:, :-1], layout.ground(holes[:, :-1])])
        ends: dict[str, Any] = {
            "sources": np.vstack([layout.sources, holes]),
            "receivers": np.vstack([layout.receivers, tops]),
        }
        sigma = np.append(self.sigma, np.full(len(rows), 0.5 * np.median(self.sigma)))
        return Times(
            replace(layout, **ends),
            np.append(self.observed, uphole[rows]),
            sigma,
            self.errors_given,
        )

    def problem(self, operator: Operator, prior: Prior, settings: Settings) -> Problem:
        """These times as a problem for the engine, with any delay terms after the parameters."""
        shots, robust = self.layout.shots[1], settings.loss == "huber"
        problem = Problem(
            operator,
            prior,
            self.observed,
            self.sigma,
            shots,
            self.errors_given,
            robust,
            self.journal,
        )
        if settings.delays == "none":
            return problem
        owners = {"shots": [shots], "receivers": [self.layout.geophones[1]]}
        terms = delay_terms(owners.get(settings.delays, owners["shots"] + owners["receivers"]))
        usual = _ASSUMED_ERROR * np.median(np.abs(self.observed))
        return with_delays(problem, terms, float(min(np.median(self.sigma), usual)))


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and how it explains the picks.

    Attributes:
        predicted: The model's time for each pick, with its delay; NaN where no ray arrives.
        delays: The sum of each pick's shot and receiver delays.
        sigma: The errors that were given, or else one estimated from the residuals.
        chosen: The values that the data chose, by the name of their setting.
        history: The misfit at each step.
        trade_off: For each weight tried: it, χ², the roughness, and the cross-validation error.
        prediction: The least of those errors, in the engine's own units.
        rays: Local points along some of the rays of each phase, to be drawn.
        columns: More about each pick, by name. Where ``misfit`` is a number, it is the pick's
            residual over its error, of which the time's is only a part.
    """

    model: GridModel
    predicted: np.ndarray
    delays: np.ndarray
    sigma: np.ndarray
    chosen: dict[str, Any]
    history: list[Iteration]
    trade_off: np.ndarray
    prediction: float
    rays: dict[str, list[np.ndarray]] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, model: GridModel, solution: Solution, n_own: int, chosen: dict[str, Any]) -> Fit:
        """From a solution whose first ``n_own`` parameters made the model."""
        state, problem = solution.state, solution.state.problem
        terms = getattr(problem.operator, "terms", None)
        delays = 0 * problem.observed if terms is None else terms @ state.parameters[n_own:]
        scale = 1.0 if problem.errors_given else max(np.sqrt(state.fair_chi2), 1e-6)
        levels = [
            [at.weight, at.chi2 / scale**2, at.roughness, at.prediction / scale]
            for at in solution.levels
        ]
        chosen = {**chosen, "smoothing": solution.weight, "smoothing_rule": solution.rule}
        times, sigma = state.modelled.times, scale * problem.sigma
        return cls(
            model,
            times,
            delays,
            sigma,
            chosen,
            solution.history,
            np.array(levels),
            solution.prediction,
        )


def some_of_each(phases: Phases, traced: np.ndarray, most: int = 150) -> dict[str, np.ndarray]:
    """For each phase, picks whose rays are worth drawing."""
    rng, found = np.random.default_rng(0), {}
    for number, name in enumerate(phases.names):
        found[name] = rng.permutation(np.flatnonzero(traced & (phases.index == number)))[:most]
    return found
