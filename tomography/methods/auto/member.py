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
        gain = posterior.log_evidence - self.posterior.log_evidence
        return Member(self.layering, posterior if gain > 0 else self.posterior, gain)

    def with_noise(self, noise: NoiseModel) -> Member:
        """The same layers, judged with other errors of the picks."""
        return Member(self.layering, replace(self.posterior, noise=noise))

    def tied(self, data: TraveltimeData, levels: np.ndarray) -> Member:
        """With the data's ties. ``levels`` are the velocities that mark the ground's interfaces."""
        ties = None if data.known is None else self._velocity_ties(data.known)
        for x, depth, sigma, number in () if data.known_depths is None else data.known_depths:
            level = levels[min(int(number), len(levels)) - 1]
            ties = self._depth_tie(x, depth, sigma, level).joined(ties)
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

    def depth_to(self, velocity: float) -> float:
        """Where the median of the `best` layers first reaches a velocity."""
        top, at_top, gradient = np.median(self.best, axis=2)
        depths = (top + (velocity - at_top).clip(0) / gradient.clip(1e-9)).clip(1e-3)
        return float(depths[depths <= np.append(top[1:], np.inf)].min(initial=np.inf))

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

    def _depth_tie(self, x: float, depth: float, sigma: float, level: float) -> Ties:
        """The velocity reaches ``level`` at this depth, by a jump or within a gradient."""
        above, below = np.median(self.jumps, axis=2)
        layer = int((below < level).sum())
        at_base = layer < len(above) and self.sharp[layer] and above[layer] < level

        def depths(parameters: np.ndarray) -> Linearised:
            values, derivatives = self._at(parameters, np.array([x]))
            if at_base:
                return Linearised(values[0, layer + 1], derivatives[0, layer + 1])
            (top, slowness, gradient), of = values[:, layer, 0], derivatives[:, layer]
            # A layer with hardly any gradient cannot reach the level, and its misfit says so.
            per_speed = 1 / max(gradient, 0.01 * level / depth)
            below_top = (level - 1 / slowness) * per_speed
            derivative = of[0] + per_speed * (of[1] / slowness**2 - below_top * of[2])
            return Linearised(np.array([top + below_top]), derivative)

        return Ties(np.array([depth]), np.array([sigma]), depths)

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
