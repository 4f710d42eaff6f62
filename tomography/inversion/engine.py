"""From a problem to its solution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tomography.errors import DataError
from tomography.inversion.descent import Descent, Iteration
from tomography.inversion.objective import Objective, State, system
from tomography.inversion.partitioned import state_at
from tomography.inversion.problem import Problem
from tomography.inversion.smoothing import (
    TradeOffPoint,
    balanced_weight,
    choose_weight,
    cool_weight,
)
from tomography.inversion.steps import Art, Biconjugate, GaussNewton, LimitedBFGS, Sirt, Stepper
from tomography.protocols import Operator, Progress

# The weight describes the ground and not the survey, so a part of a large survey can find it.
_PICKS_FOR_WEIGHT_SEARCH = 20_000
# The first and last weight of a fixed number of steps, as multiples of the balanced weight.
WEIGHT_RANGE = (2.0, 0.07)
_STEPPERS: dict[str, type[Stepper]] = {
    "gauss-newton": GaussNewton,
    "biconjugate": Biconjugate,
    "sirt": Sirt,
    "art": Art,
}


@dataclass(frozen=True, eq=False)
class Solution:
    """The end of an inversion.

    Attributes
    ----------
    state : State
        The parameters and their times.
    sample : State
        The same for the picks that chose the weight, which always has a Jacobian.
    weight : float
        The smoothing weight.
    rule : str
        The rule that chose the weight.
    levels : list[TradeOffPoint]
        The weights that were tried.
    history : list[Iteration]
        The misfit at each step.
    """

    state: State
    sample: State
    weight: float
    rule: str
    levels: list[TradeOffPoint]
    history: list[Iteration]

    @property
    def sensitivity(self) -> np.ndarray:
        """The sum over all picks of each parameter's derivatives."""
        return self.sample.sensitivity * (len(self.state.residuals) / len(self.sample.residuals))

    @property
    def cv_error(self) -> float:
        """The least cross-validation error of any weight that was tried, in sigmas.

        No pick is good to a thousandth of its time, so gains below that do not count.
        """
        problem = self.state.problem
        floor = 0.001 * np.median(np.abs(problem.observed) / problem.sigma)
        return float(max(min(level.cv_error for level in self.levels), floor))


def solve(
    problem: Problem,
    smoothing: float | str = "auto",
    solver: str | Stepper = "gauss-newton",
    progress: Progress | None = None,
    matrix_free: Operator | None = None,
) -> Solution:
    """Choose the smoothing weight, unless it is given, and minimise the objective.

    Gauss-Newton steps choose the weight for every solver. Any other solver then starts afresh from
    the reference; L-BFGS does so through the ``matrix_free`` operator, if there is one.
    """
    subset = subset_of_shots(problem)
    descent = Descent(progress)
    start = State.at(subset, problem.prior.reference)
    descent.record(start, np.nan)
    if isinstance(smoothing, str):
        levels = cool_weight(start, descent, smoothing)
        level, rule = choose_weight(levels, smoothing, problem.errors_given)
        weight = level.weight
    else:
        levels = cool_weight(start, descent, "given", smoothing)
        level, rule, weight = levels[-1], "given", smoothing
    del start
    sample = State.at(subset, level.parameters)

    if solver == "gauss-newton":
        state = sample if subset is problem else state_at(problem, level.parameters)
        state = descent.minimise(state, weight, GaussNewton(), None if subset is problem else 4)
        return Solution(state, state, weight, rule, levels, descent.history)

    stepper = _STEPPERS.get(solver, Sirt)() if isinstance(solver, str) else solver
    if solver == "lbfgs":
        weights, _ = Objective.from_state(sample, weight).rows(sample)
        weights[0] = weights[0] * np.sqrt(len(problem.observed) / len(subset.observed))
        stepper = LimitedBFGS(system(sample, weights).column_norms() ** -2)
        problem = replace(problem, operator=matrix_free or problem.operator)
    descent = Descent(progress)
    state = State.at(problem, problem.prior.reference)
    descent.record(state, weight)
    state = descent.minimise(state, weight, stepper)
    sample = State.at(subset, state.parameters)
    return Solution(state, sample, weight, rule, levels, descent.history)


def iterate(
    problem: Problem,
    smoothing: float | str | list[float],
    solver: str = "gauss-newton",
    iterations: int = 1,
    progress: Progress | None = None,
    start: np.ndarray | None = None,
    weight_range: tuple[float, float] = WEIGHT_RANGE,
) -> Solution:
    """Take a fixed number of steps from ``start`` or the reference, with no weight search.

    Unless it is given, the weight falls from step to step through ``weight_range``, which is in
    multiples of the balanced weight. A list of weights has one for each step.
    """
    if solver not in _STEPPERS:
        raise DataError(
            f"a fixed number of iterations can be used only with the solvers {', '.join(_STEPPERS)}"
        )
    descent = Descent(progress)
    state = state_at(problem, problem.prior.reference if start is None else start)
    descent.record(state, np.nan)
    if isinstance(smoothing, str):
        weights, rule = balanced_weight(state) * np.geomspace(*weight_range, iterations), "cooling"
    else:
        weights, rule = np.repeat(smoothing, iterations), "given"
    stepper = _STEPPERS[solver]()
    for weight in weights.tolist():
        state = descent.minimise(state, weight, stepper, 1)
    return Solution(
        state, state, weight, rule, [TradeOffPoint.of(state, weight, np.nan)], descent.history
    )


def subset_of_shots(problem: Problem) -> Problem:
    """The problem of the `shots_for_weight_search`. Partitioned rows have that sample already."""
    if problem.all_rows is not None:
        return replace(problem, all_rows=None)
    n_shots = problem.shots.max() + 1
    chosen = shots_for_weight_search(n_shots, len(problem.observed))
    if len(chosen) == n_shots:
        return problem
    return problem.take(np.flatnonzero(np.isin(problem.shots, chosen)))


def shots_for_weight_search(n_shots: int, n_picks: int) -> np.ndarray:
    """Evenly spread shots that hold about `_PICKS_FOR_WEIGHT_SEARCH` picks, or else all."""
    count = max(round(n_shots * _PICKS_FOR_WEIGHT_SEARCH / n_picks), 32)
    return (
        np.linspace(0, n_shots - 1, n_shots if count > n_shots / 1.5 else count).round().astype(int)
    )
