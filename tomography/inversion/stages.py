"""The outer loop, for methods that solve a sequence of problems.

A method says what each stage's problem is, and what it takes from each solution. It may refine
its mesh, drop outliers, or estimate its prior or its errors again. The loop itself is here.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from tomography.inversion.descent import Descent, Iteration
from tomography.inversion.engine import WEIGHT_RANGE, Solution, iterate, solve
from tomography.inversion.objective import State
from tomography.inversion.problem import Problem
from tomography.inversion.settings import Settings
from tomography.inversion.smoothing import TradeOffPoint
from tomography.inversion.steps import Stepper
from tomography.protocols import Progress

# Without smoothing, steps end once χ² stays above this fraction of its previous value.
_STALL_RATIO = 0.999


@dataclass(frozen=True, eq=False)
class Stage:
    """One smoothed problem.

    Attributes
    ----------
    iterations : int
        The number of steps from ``start``, or from the prior's reference. With 0, the engine
        chooses the smoothing weight and iterates until it converges.
    weight_range : tuple of float
        The first and last smoothing weight of those steps, as multiples of the balanced weight.
    """

    problem: Problem
    settings: Settings
    iterations: int = 0
    start: np.ndarray | None = None
    weight_range: tuple[float, float] = WEIGHT_RANGE

    def solve(self, progress: Progress | None) -> Solution:
        """Minimise the objective."""
        arguments = self.problem, self.settings.smoothing, self.settings.solver
        if not self.iterations:
            return solve(*arguments, progress)
        return iterate(*arguments, self.iterations, progress, self.start, self.weight_range)


@dataclass(frozen=True, eq=False)
class UnsmoothedStage:
    """A problem with no roughness term. Its rows after the first ``n_picks`` are constraints."""

    problem: Problem
    stepper: Stepper
    iterations: int
    start: np.ndarray
    n_picks: int

    def solve(self, progress: Progress | None) -> Solution:
        """Step until χ² stalls. The history holds the misfit of the picks alone."""
        state, descent = State.at(self.problem, self.start), Descent()
        history = [self._misfit(state)]
        for _ in range(self.iterations):
            previous, state = state, descent.minimise(state, 0.0, self.stepper, 1)
            history.append(self._misfit(state))
            if progress is not None:
                progress(f"misfit {1e3 * history[-1].rms:.3g} ms")
            if state.chi2 > _STALL_RATIO * previous.chi2:
                break
        point = replace(TradeOffPoint.of(state, 1.0, np.nan), chi2=history[-1].chi2)
        return Solution(state, state, 1.0, "none", [point], history)

    def _misfit(self, state: State) -> Iteration:
        residuals = (self.problem.observed - state.modelled.times)[: self.n_picks]
        chi2 = float(np.mean(state.residuals[: self.n_picks] ** 2))
        return Iteration(1.0, float(np.sqrt(np.mean(residuals**2))), chi2)


class Schedule(ABC):
    """A sequence of stages. One of them may be a schedule itself.

    Attributes
    ----------
    count : int
        The number of stages.
    same_start : bool
        Each stage starts just where the last ended, so the history lists that state once.
    """

    count: int
    same_start = False

    @abstractmethod
    def stage(self, number: int) -> Stage | UnsmoothedStage | Schedule:
        """Set up a stage. They count from 0."""

    @abstractmethod
    def update(self, number: int, solution: Solution) -> None:
        """Take from a stage's solution what the later stages and the result need."""

    def solve(self, progress: Progress | None) -> Solution:
        """Return the last stage's solution, with the history of all."""
        history: list[Iteration] = []
        for number in range(self.count):
            solution = self.stage(number).solve(progress)
            history += solution.history[int(self.same_start and number > 0) :]
            self.update(number, solution)
            if number < self.count - 1:
                # Its Jacobian would otherwise stay in memory beside the next stage's.
                del solution
        return replace(solution, history=history)
