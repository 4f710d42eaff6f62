"""Choosing the smoothing weight.

The weight starts high and is lowered level by level, which also keeps early steps out of local
minima. At each level, the spare lanes of LSQR solve the same linearised problem with one fold of
the shots left out, and predict that fold.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tomography.inversion.checkpoints import Checkpoint
from tomography.inversion.descent import Descent
from tomography.inversion.lsqr import LANES, column_sums
from tomography.inversion.objective import Objective, State, system
from tomography.inversion.problem import Problem
from tomography.utils.arrays import argmin_with_margin

_COOLING_FACTOR = 1.8
_MAX_LEVELS = 16
_FOLDS = LANES - 1
_MIN_SHOTS = 10
# A lower weight has to predict this much better to be worth its rougher model.
_MIN_CV_GAIN = 0.005
# Errors are believed if the best-predicting model has a χ² above this.
_LOWEST_CREDIBLE_CHI2 = 0.6


@dataclass(frozen=True, eq=False)
class TradeOffPoint:
    """The model at one smoothing weight.

    Attributes
    ----------
    chi2 : float
        Its `State.robust_chi2`.
    roughness : float
        The length of ``L Δm``.
    cv_error : float
        The mean absolute residual of picks that were left out, in sigmas.
    """

    weight: float
    parameters: np.ndarray
    chi2: float
    roughness: float
    cv_error: float

    @classmethod
    def of(cls, state: State, weight: float, cv_error: float) -> TradeOffPoint:
        """The point of the trade-off curve for a state."""
        prior = state.problem.prior
        roughness = float(np.linalg.norm(prior.roughness @ (state.parameters - prior.reference)))
        return cls(weight, state.parameters, state.robust_chi2, roughness, cv_error)


def balanced_weight(state: State) -> float:
    """The weight at which roughness and times weigh about the same in the normal equations."""
    problem = state.problem
    roughness_diagonal = column_sums(
        problem.prior.roughness, np.ones(problem.prior.roughness.shape[0]), 2
    )
    data_diagonal = column_sums(state.modelled.jacobian, problem.sigma**-2, 2)
    return (
        float(np.sqrt(data_diagonal[roughness_diagonal > 0].sum() / roughness_diagonal.sum()))
        if roughness_diagonal.any()
        else 1.0
    )


def cool_weight(
    state: State, descent: Descent, rule: str, lowest: float = 0.0
) -> list[TradeOffPoint]:
    """Lower the weight until ``rule`` can choose, or until it would pass ``lowest``."""
    problem = state.problem
    fold = folds(problem)
    in_training = (fold[:, None] != np.arange(LANES)) | ~problem.is_pick[:, None]
    models = np.repeat(state.parameters[:, None], LANES, axis=1)
    weight, levels = max(6 * balanced_weight(state), lowest), list[TradeOffPoint]()
    checkpoint = Checkpoint(state, descent, rule, lowest)
    state = checkpoint.resumed(state)
    if checkpoint.stored:
        models, weight = checkpoint.stored["models"], float(checkpoint.stored["weight"])
        rows = zip(checkpoint.stored["scores"].tolist(), checkpoint.stored["levels"], strict=True)
        levels = [TradeOffPoint(score[0], parameters, *score[1:]) for score, parameters in rows]
    while len(levels) < _MAX_LEVELS and weight >= lowest and not _can_stop_cooling(levels, rule):
        for _ in range(3):
            objective = Objective.from_state(state, weight)
            weights, targets = objective.damped_rows(state, descent.damping * np.eye(LANES)[0])
            weights[0] = weights[0][:, None] * in_training
            # Each fold carries on from its own model, so it never learns from its left-out shots.
            start = models - state.parameters[:, None]
            start[:, 0] = 0
            steps = system(state, weights).solve(targets, 70, 0.02, start, objective.free(state))
            models = state.parameters[:, None] + steps
            change = state.modelled.jacobian @ steps.astype(np.float32)
            cv_residuals = state.residuals - change[np.arange(len(fold)), fold] / problem.sigma
            state, gain = descent.line_search(objective, state, steps[:, 0])
            if gain < 0.3:
                break
        levels.append(TradeOffPoint.of(state, weight, left_out_error(problem, cv_residuals)))
        weight /= _COOLING_FACTOR
        scores = [(level.weight, level.chi2, level.roughness, level.cv_error) for level in levels]
        tried = [level.parameters for level in levels]
        checkpoint.save(state, models=models, weight=weight, scores=scores, levels=tried)
    return levels


def choose_weight(
    levels: list[TradeOffPoint], rule: str, errors_given: bool
) -> tuple[TradeOffPoint, str]:
    """The level that a rule prefers, and the rule that ``auto`` resolved to."""
    best = levels[_best_cv_index(levels)]
    if rule == "auto":
        credible = errors_given and _LOWEST_CREDIBLE_CHI2 <= best.chi2 <= 1
        rule = "discrepancy" if credible else "cross-validation"
    if rule == "discrepancy":
        return _at_unit_chi2(levels), rule
    if rule == "l-curve" and len(levels) > 2:
        # The corner is the point farthest from the chord between the curve's ends.
        curve = np.log([[np.sqrt(level.chi2), level.roughness + 1e-30] for level in levels])
        x, y = ((curve - curve[0]) / (curve[-1] - curve[0] + 1e-30)).T
        return levels[int((x - y).argmax())], rule
    return best, rule


def folds(problem: Problem) -> np.ndarray:
    """Each pick's cross-validation fold, from 1: whole shots, or runs of picks if shots are few.

    With few shots, each alone samples its part of the line, so that leaving it out would
    test extrapolation and choose far too smooth a model.
    """
    if leaves_out_shots(problem):
        return problem.shots % _FOLDS + 1
    # Both orders are by time, so that those of the rows and of the line do not matter.
    totals = np.bincount(problem.shots, problem.observed)
    order = np.lexsort((problem.observed, totals[problem.shots]))
    return np.argsort(order) // 6 % _FOLDS + 1


def leaves_out_shots(problem: Problem) -> bool:
    """Whether the `folds` are of whole shots."""
    return bool(problem.shots.max() + 1 >= _MIN_SHOTS)


def left_out_error(problem: Problem, residuals: np.ndarray) -> float:
    """The typical size of the residuals, in sigmas, of picks that their folds left out."""
    shots, residuals = problem.shots[: problem.n_picks], residuals[: problem.n_picks]
    if leaves_out_shots(problem):
        # A trigger error shifts a whole shot, and no model can predict it.
        residuals = residuals - (np.bincount(shots, residuals) / np.bincount(shots))[shots]
    # The error is measured as the loss measures it, on one scale for Gaussian noise.
    if problem.robust:
        return float(np.abs(residuals).mean())
    return float(np.sqrt(np.mean(residuals**2) * 2 / np.pi))


def _at_unit_chi2(levels: list[TradeOffPoint]) -> TradeOffPoint:
    """The model where χ² falls through 1, interpolated between two levels."""
    for above, below in zip([levels[0], *levels], levels, strict=False):
        if below.chi2 <= 1:
            fraction = (1 - below.chi2) / (above.chi2 - below.chi2) if above.chi2 > 1 else 0.0
            weight = below.weight * (above.weight / below.weight) ** fraction
            parameters = below.parameters + fraction * (above.parameters - below.parameters)
            return replace(below, weight=weight, parameters=parameters)
    return levels[-1]


def _best_cv_index(levels: list[TradeOffPoint]) -> int:
    return argmin_with_margin([level.cv_error for level in levels], _MIN_CV_GAIN)


def _can_stop_cooling(levels: list[TradeOffPoint], rule: str) -> bool:
    if len(levels) < 3:
        return False
    stalled = levels[-1].chi2 > 0.95 * levels[-3].chi2
    if rule == "discrepancy":
        return levels[-1].chi2 <= 1 or stalled
    if rule == "l-curve":
        return stalled
    return rule != "given" and len(levels) - _best_cv_index(levels) > 2
