"""The result that every inversion method returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tomography.geometry.phases import Phases
from tomography.inversion.descent import Iteration
from tomography.inversion.engine import Solution
from tomography.inversion.partitioned import PartitionedState
from tomography.inversion.problem import ModelledPart
from tomography.models.grid import GridModel
from tomography.protocols import Partitions


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and how it explains the picks.

    Attributes
    ----------
    predicted : numpy.ndarray
        The model's time for each pick, with its delay; NaN where no ray arrives.
    delays : numpy.ndarray
        The sum of each pick's shot and receiver delays.
    sigma : numpy.ndarray
        The errors that were given, or else one estimated from the residuals.
    chosen : dict[str, Any]
        The values that the data chose, by the name of their setting.
    history : list[Iteration]
        The misfit at each step.
    trade_off : numpy.ndarray
        For each weight tried: it, χ², the roughness, and the cross-validation error.
    cv_error : float
        The least of those errors, in the engine's own units.
    rays : dict[str, list[numpy.ndarray]]
        Local points along some of the rays of each phase, to be drawn.
    columns : dict[str, numpy.ndarray]
        More about each pick, by name. Where ``misfit`` is a number, it is the pick's
        residual over its error, of which the time's is only a part.
    warnings : tuple[str, ...]
        What the user should be told about how the model was made.
    reason : str
        Why the model is of this kind, if the method chose between kinds.
    doubt : str
        Why the picks speak against the layers that were asked for, if they do.
    untied : GridModel, optional
        The model of the picks alone, against which ties are checked.
    partitions : Partitions of ModelledPart, optional
        For partitioned data, the times of all the picks. The arrays above are then the sample's.
    sigma_scale : float
        What the data's errors were multiplied by to give ``sigma``.
    """

    model: GridModel
    predicted: np.ndarray
    delays: np.ndarray
    sigma: np.ndarray
    chosen: dict[str, Any]
    history: list[Iteration]
    trade_off: np.ndarray
    cv_error: float
    rays: dict[str, list[np.ndarray]] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    reason: str = ""
    doubt: str = ""
    untied: GridModel | None = None
    partitions: Partitions[ModelledPart] | None = None
    sigma_scale: float = 1.0

    @classmethod
    def of(cls, model: GridModel, solution: Solution, n_model: int, chosen: dict[str, Any]) -> Fit:
        """From a solution whose first ``n_model`` parameters made the model."""
        state, problem = solution.state, solution.state.problem
        terms = getattr(problem.operator, "terms", None)
        delays = 0 * problem.observed if terms is None else terms @ state.parameters[n_model:]
        scale = 1.0 if problem.errors_given else max(np.sqrt(state.robust_chi2), 1e-6)
        levels = [
            [level.weight, level.chi2 / scale**2, level.roughness, level.cv_error / scale]
            for level in solution.levels
        ]
        chosen = {**chosen, "smoothing": solution.weight, "smoothing_rule": solution.rule}
        times, delays, sigma = (
            values[: problem.n_picks]
            for values in (state.modelled.times, delays, scale * problem.sigma)
        )
        return cls(
            model,
            times,
            delays,
            sigma,
            chosen,
            solution.history,
            np.array(levels),
            solution.cv_error,
            partitions=state.rows if isinstance(state, PartitionedState) else None,
            sigma_scale=scale,
        )


def picks_to_draw(phases: Phases, traced: np.ndarray, most: int = 150) -> dict[str, np.ndarray]:
    """For each phase, picks whose rays are worth drawing."""
    rng, picks = np.random.default_rng(0), {}
    for number, name in enumerate(phases.names):
        picks[name] = rng.permutation(np.flatnonzero(traced & (phases.index == number)))[:most]
    return picks
