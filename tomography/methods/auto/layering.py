"""Layers with gradients along a line: their parameters, and what is believed of them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from tomography.inversion.problem import Prior
from tomography.methods.auto.spectra import RandomField
from tomography.rays.layer_graph import LayerFields

# The usual growth of velocity across the soil, a deeper layer, the top of the rock, and the deepest
# part of smooth ground, as shares of the velocity at the top.
_SOIL_GROWTH, _LAYER_GROWTH, _ROCK_GROWTH, _SMOOTH_GROWTH = 0.2, 0.15, 0.06, 0.4
_GROWTH_STD = 0.9
# The usual lateral variation of a depth and of a velocity, as shares of them.
_DEPTH_VARIATION, _VELOCITY_VARIATION = 0.18, 0.04
# The most cosines in an interface, a bend, the soil's velocity and any other velocity.
_INTERFACE_MODES, _BEND_MODES, _SOIL_MODES, _VELOCITY_MODES = 72, 14, 20, 12
# A depth or a growth bends away from zero over this share of its start, so that it stays positive.
_SOFTNESS = 0.12


@dataclass(frozen=True, eq=False)
class Layers:
    """Layers to start from. Arrays are ``[layer, column]``.

    Attributes
    ----------
    bases : numpy.ndarray
        The depth of each layer's base but the last.
    velocities : numpy.ndarray
        The velocity at each layer's top.
    sharp : tuple of bool
        Whether each base is an interface. Otherwise it is a bend, where only the gradient changes.
    held_bases, held_velocities : numpy.ndarray
        Which of them stay as they are. A layer whose velocity is held has no gradient.
    uniform : bool
        Whether only the last layer has a gradient.
    """

    bases: np.ndarray
    velocities: np.ndarray
    sharp: tuple[bool, ...]
    held_bases: np.ndarray
    held_velocities: np.ndarray
    uniform: bool = False


class Layering:
    """Maps parameters to layers at the columns ``x``, under the ``ground`` there.

    The parameters are those of a `RandomField` for each base's relative depth, the same for each
    layer's log velocity, and then one for each layer's growth. All are 0 at the start. ``step``
    is the receivers' spacing, and ``reach`` the longest offset. The velocity at each layer's top
    stays within the ``bounds``.
    """

    def __init__(
        self,
        x: np.ndarray,
        ground: np.ndarray,
        start: Layers,
        step: float,
        reach: float,
        bounds: tuple[float, float],
    ) -> None:
        self.x, self.ground, self.start, self.step = x, ground, start, step
        self.bounds = bounds
        length, count, depths = np.ptp(x), len(start.velocities), start.bases.mean(axis=1)
        # An interface may follow the ground or lie level, and do so differently at each scale.
        trend = gaussian_filter1d(ground, 0.15 * len(x) * min(reach / length, 1), mode="nearest")
        relief = np.column_stack([ground - trend, trend - trend.mean()])
        self.fields = []
        for depth, sharp in zip(depths, start.sharp, strict=True):
            most = _INTERFACE_MODES if sharp else _BEND_MODES
            modes = int(np.clip(length / max(1.1 * step, 0.4 * depth), 6, most))
            self.fields.append(RandomField(relief / depth, modes, _DEPTH_VARIATION))
        for k in range(count):
            modes = int(np.clip(length / step / 2, 2, _VELOCITY_MODES if k else _SOIL_MODES))
            self.fields.append(RandomField(relief[:, :0], modes, _VELOCITY_VARIATION))
        held = np.append(start.held_bases, start.held_velocities)
        self._bases = [field.basis * (not h) for field, h in zip(self.fields, held, strict=True)]
        edges = np.cumsum([0, *(basis.shape[1] for basis in self._bases)])
        self._parts, self.size = [slice(a, b) for a, b in pairwise(edges)], edges[-1] + count
        last = _ROCK_GROWTH if start.sharp[-1] else _SMOOTH_GROWTH
        growth = np.array([_SOIL_GROWTH, *[_LAYER_GROWTH] * (count - 2), last])
        self._thickness = np.append(np.diff(depths, prepend=0), 0.1 * reach)
        growth[:-1] *= not start.uniform
        self._rates = growth / self._thickness * ~start.held_velocities

    @property
    def prior(self) -> Prior:
        """What is believed before the picks have chosen any spectrum."""
        std = [field.usual_std for field in self.fields] + [_GROWTH_STD + 0 * self._rates]
        zeros, no_roughness = np.zeros(self.size), sparse.csr_array((0, self.size))
        return Prior(zeros, no_roughness, np.concatenate(std), zeros - 4, zeros + 4)

    def update_prior(
        self, mean: np.ndarray, variance: np.ndarray, std: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Choose each field's spectrum; see `PriorUpdate`."""
        new, total = std.copy(), 0.0
        for field, part in zip(self.fields, self._parts, strict=True):
            new[part], cost = field.likeliest_std(mean[part], variance[part], std[part])
            total += cost
        return new, total

    def weights_at(self, x: np.ndarray) -> np.ndarray:
        """The matrix that interpolates values at the columns to some positions."""
        distance = np.abs(x.clip(self.x[0], self.x[-1])[:, None] - self.x)
        return np.maximum(1 - distance / (self.x[1] - self.x[0]), 0)

    def parameters_near(self, bases: np.ndarray) -> np.ndarray:
        """Parameters whose bases follow the broad shape of these."""
        parameters = np.zeros(self.size)
        for k, (depth, start) in enumerate(zip(bases, self.start.bases, strict=True)):
            basis = self._bases[k] * self.fields[k].usual_std
            normal = basis.T @ basis + 0.002 * len(basis) * np.eye(basis.shape[1])
            solved = np.linalg.solve(normal, basis.T @ (depth - start) / start.mean())
            parameters[self._parts[k]] = self.fields[k].usual_std * solved
        return parameters

    def __call__(self, parameters: np.ndarray, with_derivatives: bool = True) -> LayerFields:
        values = np.zeros((3, len(self._rates), len(self.x)))
        derivatives = np.zeros((*values.shape, self.size * with_derivatives), np.float32)
        self._fill_depths(parameters, values[0], derivatives[0])
        self._fill_velocities(parameters, values[1], derivatives[1])
        self._fill_gradients(parameters, values, derivatives)
        values[0], values[1] = self.ground - values[0], 1 / values[1]
        derivatives[0] *= -1
        derivatives[1] *= -(values[1, ..., None] ** 2).astype(np.float32)
        return LayerFields(values, derivatives)

    def _field(self, number: int, parameters: np.ndarray) -> np.ndarray:
        return self._bases[number] @ parameters[self._parts[number]]

    def _chain(self, table: np.ndarray, number: int, factor: np.ndarray) -> None:
        if table.size:
            table[:, self._parts[number]] = factor[:, None] * self._bases[number]

    def _fill_depths(self, parameters: np.ndarray, depth: np.ndarray, tables: np.ndarray) -> None:
        for k, start in enumerate(self.start.bases):
            relative = (start / start.mean() + self._field(k, parameters)) / _SOFTNESS
            free = start.mean() * _SOFTNESS * np.logaddexp(0, relative)
            depth[k + 1] = start if self.start.held_bases[k] else free
            self._chain(tables[k + 1], k, start.mean() * expit(relative))
        # A deeper layer that rises cuts through those above it, but not through one that is held.
        for k in (np.flatnonzero(self.start.held_bases) + 1).tolist():
            raised = (depth < 1.02 * depth[k]) & (np.arange(len(depth)) > k)[:, None]
            depth[:], tables[raised] = np.where(raised, 1.02 * depth[k], depth), 0
        for k in reversed(range(1, len(depth) - 1)):
            cut = depth[k] > 0.99 * depth[k + 1]
            depth[k, cut], tables[k, cut] = 0.99 * depth[k + 1, cut], 0.99 * tables[k + 1, cut]

    def _fill_velocities(
        self, parameters: np.ndarray, velocity: np.ndarray, tables: np.ndarray
    ) -> None:
        for k, start in enumerate(self.start.velocities):
            number = len(self.start.bases) + k
            velocity[k] = start * np.exp(self._field(number, parameters))
            self._chain(tables[k], number, velocity[k])
            bounded = velocity[k].clip(*self.bounds)
            tables[k, bounded != velocity[k]], velocity[k] = 0, bounded
            if k and not self.start.held_velocities[k]:
                # First arrivals cannot see a slower layer, so none is proposed.
                slower = velocity[k] < velocity[k - 1]
                velocity[k, slower], tables[k, slower] = (
                    velocity[k - 1, slower],
                    tables[k - 1, slower],
                )

    def _fill_gradients(
        self, parameters: np.ndarray, values: np.ndarray, tables: np.ndarray
    ) -> None:
        (depth, velocity, gradient), (of_depth, of_velocity, of_gradient) = values, tables
        for k, sharp in enumerate((*self.start.sharp, True)):
            if sharp:
                number = self.size - len(self._rates) + k
                rate, slope = self._rates[k] * _growth_factor(parameters[number])
                gradient[k], of_gradient[k] = rate * velocity[k], np.float32(rate) * of_velocity[k]
                of_gradient[k, :, number : number + 1] = slope * velocity[k, :, None]
            else:
                per_metre = 1 / (depth[k + 1] - depth[k] + 1e-3 * self._thickness[k])
                gradient[k] = (velocity[k + 1] - velocity[k]) * per_metre
                thickening = (of_depth[k + 1] - of_depth[k]) * gradient[k, :, None].astype(
                    np.float32
                )
                of_gradient[k] = of_velocity[k + 1] - of_velocity[k] - thickening
                of_gradient[k] *= per_metre[:, None].astype(np.float32)


def _growth_factor(parameter: float) -> np.ndarray:
    """A layer's growth over the usual one, and its derivative.

    It is linear near 1, so that a uniform layer is within one deviation, and exponential above, so
    that loose sand is within two or three.
    """
    shifted = parameter + np.arcsinh(1.0)
    linear = np.sinh(shifted) / _SOFTNESS
    return np.array([_SOFTNESS * np.logaddexp(0, linear), expit(linear) * np.cosh(shifted)])
