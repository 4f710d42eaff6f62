"""The iteration: a step, a line search, and when to stop."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from tomography.inversion.checkpoints import Checkpoint
from tomography.inversion.objective import Objective, State
from tomography.inversion.steps import Stepper
from tomography.protocols import Progress

# A step fails if it leaves fewer than this fraction of the picks that had rays.
_MIN_TRACED_FRACTION = 0.9
# A pick that loses its ray costs as much as a residual of two sigmas.
_LOST_RAY_COST = 4.0


@dataclass(frozen=True)
class Iteration:
    """The smoothing weight and the misfit after one step of an inversion."""

    weight: float
    rms: float
    chi2: float


@dataclass(eq=False)
class Descent:
    """Takes steps downhill, and keeps their history."""

    progress: Progress | None = None
    history: list[Iteration] = field(default_factory=list)
    # The Levenberg-Marquardt weight on the roughness of a step. It rises when the objective falls
    # by much less than the linearisation predicts, and falls when the two agree.
    damping: float = 0.0

    def record(self, state: State, weight: float) -> None:
        """Add a state to the history."""
        self.history.append(Iteration(weight, state.rms, state.chi2))
        if self.progress is not None:
            self.progress(f"misfit {1e3 * state.rms:.3g} ms")

    def restore(self, history: np.ndarray, damping: float) -> None:
        """Restore an earlier run's rows of history, and its damping."""
        self.history[:], self.damping = [Iteration(*row) for row in history.tolist()], damping

    def line_search(
        self, objective: Objective, state: State, step: np.ndarray
    ) -> tuple[State, float]:
        """Backtrack along ``step`` to a lower objective. Return the state and relative decrease."""
        initial_cost = objective(state)
        # Parameters are logarithms, or times that act linearly. No step multiplies by more than e.
        step = step / max(np.abs(step).max(), 1.0)
        for length in (1.0, 0.4, 0.12):
            trial = state.moved_to(state.parameters + length * step)
            decrease = initial_cost - objective(trial.on_common_picks(state))
            lost = max(state.traced.sum() - trial.traced.sum(), 0)
            decrease -= _LOST_RAY_COST * lost
            if lost > (1 - _MIN_TRACED_FRACTION) * state.traced.sum():
                decrease = 0.0
            if length == 1:
                predicted_decrease = initial_cost - objective(state.predicted_at(trial.parameters))
                if decrease < 0.4 * predicted_decrease:
                    self.damping = 2 * max(self.damping, objective.weight)
                elif decrease > 0.7 * predicted_decrease:
                    self.damping /= 2
            if decrease > 0:
                self.record(trial, objective.weight)
                return trial, decrease / initial_cost
            del trial
        return state, 0.0

    def minimise(
        self,
        state: State,
        weight: float,
        stepper: Stepper,
        iterations: int | None = None,
        tolerance: float = 0.01,
    ) -> State:
        """Step until the objective falls by less than ``tolerance`` over the stepper's patience."""
        checkpoint = Checkpoint(state, self, type(stepper).__name__, weight, iterations)
        state, gains = checkpoint.resumed(state), list(checkpoint.stored.get("gains", []))
        while len(gains) < (iterations or stepper.iterations) and not (
            len(gains) >= stepper.patience and sum(gains[-stepper.patience :]) < tolerance
        ):
            objective = Objective.from_state(state, weight)
            state, gain = self.line_search(
                objective, state, stepper(objective, state, self.damping)
            )
            gains.append(gain)
            checkpoint.save(state, gains=gains)
        return state
