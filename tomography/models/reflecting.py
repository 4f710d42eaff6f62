"""A grid model with a floating reflector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomography.models.grid import GridModel
from tomography.models.layout import Layout
from tomography.phases import Phases
from tomography.rays.lattice import Lattice
from tomography.reflector.reflections import Reflections


@dataclass(frozen=True, eq=False, kw_only=True)
class ReflectorModel(GridModel):
    """The reflector marks no change of velocity. Arrays here have a value for each column.

    Attributes:
        reflector: Its elevation, in metres.
        reflector_deviation: The standard deviation of that.
        bounces: How many rays reflect near the column.
    """

    reflector: np.ndarray
    reflector_deviation: np.ndarray
    bounces: np.ndarray

    @property
    def bases(self) -> np.ndarray:
        """The reflector's depth below the ground, shaped as a layered model's interfaces are."""
        return (self.mesh.ground(self.mesh.columns) - self.reflector)[None]

    def phase_times(self, layout: Layout, phases: Phases) -> np.ndarray:
        """The time of each pair's first arrival or reflection."""
        times, rows = super().phase_times(layout, phases), np.flatnonzero(phases.reflected)
        if len(rows):
            lattice, slowness = Lattice(self.mesh, self.spacing), 1 / self.velocity
            legs = Reflections(lattice, layout.take(rows), slowness, self.reflector).legs
            times[rows] = legs.times(slowness).reshape(2, -1).sum(axis=0)
        return times
