"""One kind of layered ground, fitted to the picks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import TraveltimeData
from tomography.inversion.assembly import build_problem
from tomography.inversion.noise import NoiseModel
from tomography.inversion.posterior import Posterior
from tomography.inversion.settings import Settings
from tomography.inversion.ties import Ties, with_ties
from tomography.methods.auto.layering import Layering
from tomography.methods.gli.constraints import mixed_log_slowness
from tomography.protocols import Linearised
from tomography.rays.layer_graph import LayerGraph

_FIRST_STEPS, _LATER_STEPS = 6, 4


class _GraphTimes:
    def __init__(self, layering: Layering, acquisition: Acquisition) -> None:
        self.layering, self.acquisition = layering, acquisition
        self.graph = LayerGraph(layering.x, len(layering.start.velocities), acquisition)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        return Linearised(*self.graph(self.layering(parameters)))

    def take(self, rows: np.ndarray) -> _GraphTimes:
        return _GraphTimes(self.layering, self.acquisition.take(rows))


@dataclass(frozen=True, eq=False)
class Member:
    """A parameterisation and its posterior. ``gain`` is the evidence that its last round won."""

    layering: Layering
    posterior: Posterior
    gain: float = np.inf

    @classmethod
    def started(
        cls,
        data: TraveltimeData,
        settings: Settings,
        noise: NoiseModel,
        start: tuple[Layering, np.ndarray],
    ) -> Member:
        """After the first steps from some parameters, with the usual spectra."""
        layering, parameters = start
        operator = _GraphTimes(layering, data.acquisition)
        problem = build_problem(replace(data, checkpoints=None), operator, layering.prior, settings)
        return cls(layering, Posterior.at(problem, noise, parameters).improved(_FIRST_STEPS))

    def refined(self, seed: int) -> Member:
        """After choosing the noise and the spectra anew, and some more steps."""
        tuned = self.posterior.tuned(self.layering.update_prior, np.random.default_rng(seed))
        posterior = tuned.improved(_LATER_STEPS)
        return Member(
            self.layering, posterior, posterior.log_evidence - self.posterior.log_evidence
        )

    def tied(self, data: TraveltimeData, bases: np.ndarray) -> Member:
        """With the data's ties. ``bases`` says which of its own each known depth belongs to."""
        ties = None if data.known is None else self._velocity_ties(data.known)
        if data.known_depths is not None:
            ties = self._depth_ties(data.known_depths, bases).joined(ties)
        old = self.posterior
        posterior = Posterior.at(with_ties(old.problem, ties), old.noise, old.parameters)
        return Member(self.layering, posterior.improved(_FIRST_STEPS))

    @cached_property
    def best(self) -> np.ndarray:
        """The likeliest layers ``[field, layer, column]``: top's depth, velocity, gradient."""
        return self._layers(self.posterior.parameters)

    @property
    def jumps(self) -> np.ndarray:
        """The velocity just above and just below each base, shaped ``[side, base, column]``."""
        top, velocity, gradient = self.best
        return np.array([velocity[:-1] + gradient[:-1] * np.diff(top, axis=0), velocity[1:]])

    @property
    def sharp(self) -> tuple[bool, ...]:
        """Whether each base is an interface, and not a bend."""
        return self.layering.start.sharp

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The usual jump in ln(velocity) at each base."""
        return np.median(np.log(self.jumps[1] / self.jumps[0]), axis=1)

    def samples(self, count: int, seed: int) -> np.ndarray:
        """Layers like `best` that are drawn from the posterior, along a new first axis."""
        steps = self.posterior.perturbations(count, np.random.default_rng(seed))
        return np.array([self._layers(self.posterior.parameters + step) for step in steps.T])

    def _layers(self, parameters: np.ndarray) -> np.ndarray:
        top, slowness, gradient = self.layering(parameters, with_derivatives=False).values
        return np.array([self.layering.ground - top, 1 / slowness, gradient])

    def _at(self, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The layering's fields and their derivatives at some positions, with depths for tops."""
        fields, weights = self.layering(parameters), self.layering.weights_at(x)
        fields.values[0] = self.layering.ground - fields.values[0]
        fields.derivatives[0] *= -1
        return fields.values @ weights.T, weights @ fields.derivatives

    def _depth_ties(self, known: np.ndarray, bases: np.ndarray) -> Ties:
        def depths(parameters: np.ndarray) -> Linearised:
            values, derivatives = self._at(parameters, known[:, 0])
            index = 0, bases + 1, np.arange(len(known))
            return Linearised(values[index], derivatives[index])

        return Ties(known[:, 1], known[:, 2], depths)

    def _velocity_ties(self, known: np.ndarray) -> Ties:
        x, z, slowness, sigma = known.T
        depth = np.maximum(np.interp(x, self.layering.x, self.layering.ground) - z, 0)

        def log_slowness(parameters: np.ndarray) -> Linearised:
            (top, at_top, gradient), derivatives = self._at(parameters, x)
            below = np.maximum(depth - top, 0)
            velocity = 1 / at_top + gradient * below
            values, shares, by_base = mixed_log_slowness(depth, top[1:], -np.log(velocity))
            factors = np.array([gradient * (below > 0), at_top**-2, -below]) * shares / velocity
            factors[0, 1:] += by_base
            return Linearised(values, np.einsum("fkn,fknp->np", factors, derivatives))

        return Ties(np.log(slowness), sigma / slowness, log_slowness)
