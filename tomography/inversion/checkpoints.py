"""Checkpoints of the engine's loops, from which an interrupted inversion resumes."""

from __future__ import annotations

import hashlib
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from tomography.inversion.objective import State

if TYPE_CHECKING:
    from tomography.inversion.descent import Descent


class Checkpoint:
    """One loop's entry in its problem's checkpoint store. With no store, it does nothing.

    The key is a hash of all that the loop starts from. So a method with several loops, run again,
    skips to the end of each that had finished, and resumes the one that had not.

    Attributes
    ----------
    stored
        The extra arrays that were given to the last `save` of an earlier run.
    """

    def __init__(self, state: State, descent: Descent, *key_parts: Any) -> None:
        self.descent, self.checkpoints = descent, state.problem.checkpoints
        self.stored: dict[str, np.ndarray] = {}
        if self.checkpoints is not None:
            problem, key = state.problem, hashlib.blake2b(repr(key_parts).encode())
            for array in (
                problem.observed,
                problem.sigma,
                problem.prior.reference,
                state.parameters,
            ):
                key.update(array.tobytes())
            self.key = key.hexdigest()
            self.stored = self.checkpoints.load(self.key) or {}

    def resumed(self, state: State) -> State:
        """The state to resume from. The descent gets back its history and its damping."""
        if not self.stored:
            return state
        self.descent.restore(self.stored["history"], float(self.stored["damping"]))
        return state.moved_to(self.stored["parameters"])

    def save(self, state: State, **extra: Any) -> None:
        """Save the loop's current state."""
        if self.checkpoints is not None:
            history = [astuple(step) for step in self.descent.history]
            extra |= {"parameters": state.parameters, "damping": self.descent.damping}
            self.checkpoints.save(self.key, extra | {"history": history})
