"""The unknowns of a layered model, and the operator that gives their times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.phases import Phases
from tomography.protocols import Linearised
from tomography.rays.triangles.arrivals import Arrivals
from tomography.rays.triangles.shadows import Shadows
from tomography.rays.triangles.strata import Strata


@dataclass(frozen=True, eq=False)
class LayerParameters:
    """The log slowness of each node, then vertical shifts of the curves about ``step`` m apart.

    A shift is a fraction of its curve's mean depth, so that both kinds are relative changes. A
    spline interpolates the shifts to the knots, which keeps the detail of the start model.
    """

    start: Strata
    step: float

    @cached_property
    def stations(self) -> list[np.ndarray]:
        """The x of each curve's shifts."""
        ends = [curve[[0, -1], 0] for curve in self.start.curves]
        return [np.linspace(a, b, max(round((b - a) / self.step), 1) + 1) for a, b in ends]

    @cached_property
    def groups(self) -> np.ndarray:
        """The layer or the curve that each parameter belongs to, as `Strata.held` counts them."""
        curves = np.repeat(np.arange(len(self.stations)), [len(x) for x in self.stations])
        return np.append(self.start.node_layers, len(self.start.layer_meshes) + curves)

    @cached_property
    def reference(self) -> np.ndarray:
        """The parameters of the start."""
        return np.append(np.log(self.start.slowness), np.zeros(self.shift_matrix.shape[1]))

    @cached_property
    def shift_matrix(self) -> sparse.csr_array:
        """The matrix from shifts to metres at the knots. The ground does not move."""
        start, blocks = self.start, []
        for number, (curve, x) in enumerate(zip(start.curves, self.stations, strict=True)):
            depth = np.mean(np.interp(curve[:, 0], start.x, start.z[0]) - curve[:, 1])
            degree = min(len(x) - 1, 3)
            inner = np.linspace(x[0], x[-1], len(x) - degree + 1)
            from scipy.interpolate import BSpline

            spline = BSpline.design_matrix(curve[:, 0], np.pad(inner, degree, "edge"), degree)
            blocks.append(spline * max(depth, 0.002 * np.ptp(start.z)) * (number > 0))
        return sparse.block_diag(blocks, format="csr")

    def strata(self, parameters: np.ndarray) -> Strata:
        """The model. An interface that would cross the one above lies on it."""
        z, reflector_z = self._elevations(parameters)
        edges = np.cumsum([len(curve) for curve in self.start.reflectors], dtype=int)
        reflectors = tuple(
            np.column_stack([curve[:, 0], elevation])
            for curve, elevation in zip(
                self.start.reflectors, np.split(reflector_z, edges), strict=False
            )
        )
        slowness = np.exp(parameters[: len(self.start.slowness)])
        z = np.minimum.accumulate(z)
        return replace(self.start, z=z, reflectors=reflectors, slowness=slowness)

    def chain(self, parameters: np.ndarray) -> sparse.csr_array:
        """Derivatives of the squared slownesses, the elevations and the slopes by parameters."""
        z, reflector_z = self._elevations(parameters)
        knot_index = np.arange(z.size).reshape(z.shape)
        controlling_knot = np.maximum.accumulate(knot_index * (z == np.minimum.accumulate(z)))
        knots = self.shift_matrix[np.append(controlling_knot, z.size + np.arange(len(reflector_z)))]
        nodes = sparse.diags_array(2 * np.exp(2 * parameters[: len(self.start.slowness)]))
        curves = sparse.vstack([knots, self.start.slopes @ knots])
        return sparse.block_diag([nodes, curves], format="csr")

    def _elevations(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start = self.start
        z = np.vstack(start.curves)[:, 1] + self.shift_matrix @ parameters[len(start.slowness) :]
        return z[: start.z.size].reshape(start.z.shape), z[start.z.size :]


@dataclass(frozen=True, eq=False)
class PhaseOperator:
    """Times of turning, reflected and head waves through the layers."""

    unknowns: LayerParameters
    acquisition: Acquisition
    phases: Phases

    def arrivals(self, parameters: np.ndarray) -> Arrivals:
        """The rays at these parameters. Any delays after them are ignored."""
        model_parameters = parameters[: len(self.unknowns.reference)]
        return Arrivals(self.unknowns.strata(model_parameters), self.acquisition, self.phases)

    def __call__(self, parameters: np.ndarray) -> Linearised:
        arrivals = self.arrivals(parameters)
        shadows, jacobian = Shadows(arrivals), arrivals.jacobian(self.unknowns.chain(parameters))
        return Linearised(shadows.times, shadows.with_derivatives(jacobian))

    def take(self, rows: np.ndarray) -> PhaseOperator:
        """The operator for a subset of the picks."""
        return replace(self, acquisition=self.acquisition.take(rows), phases=self.phases.take(rows))
