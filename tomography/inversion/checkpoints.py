"""Where each of the engine's loops stood, so that an interrupted inversion can carry on."""

from __future__ import annotations

import hashlib
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from tomography.inversion.objective import State

if TYPE_CHECKING:
    from tomography.inversion.descent import Descent


class Checkpoint:
    """One loop's entry in its problem's journal. With no journal, it does nothing.

    The key is made of all that the loop starts from. So a method with several loops, run again,
    skips to the end of each that had finished, and takes up the one that had not.

    Attributes
    ----------
    stored
        Whatever more was given to the last `save` of an earlier run.
    """

    def __init__(self, state: State, descent: Descent, *more: Any) -> None:
        self.descent, self.checkpoints = descent, state.problem.checkpoints
        self.stored: dict[str, np.ndarray] = {}
        if self.checkpoints is not None:
            problem, key = state.problem, hashlib.blake2b(repr(more).encode())
            for own in (problem.observed, problem.sigma, problem.prior.reference, state.parameters):
                key.update(own.tobytes())
            self.key = key.hexdigest()
            self.stored = self.checkpoints.load(self.key) or {}

    def resumed(self, state: State) -> State:
        """The state to go on from. The descent gets back its history and its damping."""
        if not self.stored:
            return state
        self.descent.restore(self.stored["history"], float(self.stored["damping"]))
        return State.at(state.problem, self.stored["parameters"])

    def save(self, state: State, **more: Any) -> None:
        """Keep where the loop stands."""
        if self.checkpoints is not None:
            history = [astuple(step) for step in self.descent.history]
            more |= {"parameters": state.parameters, "damping": self.descent.damping}
            self.checkpoints.save(self.key, more | {"history": history})
