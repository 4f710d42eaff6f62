"""A grid model with a floating reflector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomography.geometry.acquisition import Acquisition
from tomography.geometry.phases import Phases
from tomography.models.grid import GridModel
from tomography.rays.lattice import Lattice
from tomography.rays.reflections import Reflections


@dataclass(frozen=True, eq=False, kw_only=True)
class ReflectorModel(GridModel):
    """The reflector marks no change of velocity. Arrays here have a value for each column.

    Attributes
    ----------
    reflector : numpy.ndarray
        Its elevation, in metres.
    reflector_deviation : numpy.ndarray
        The standard deviation of that.
    bounces : numpy.ndarray
        How many rays reflect near the column.
    """

    reflector: np.ndarray
    reflector_deviation: np.ndarray
    bounces: np.ndarray

    @property
    def bases(self) -> np.ndarray:
        """The reflector's depth below the ground, shaped as a layered model's interfaces are."""
        return (self.mesh.ground(self.mesh.columns) - self.reflector)[None]

    def phase_times(self, acquisition: Acquisition, phases: Phases) -> np.ndarray:
        """The time of each pair's first arrival or reflection."""
        times, rows = super().phase_times(acquisition, phases), np.flatnonzero(phases.reflected)
        if len(rows):
            lattice, slowness = Lattice(self.mesh, self.spacing), 1 / self.velocity
            legs = Reflections(lattice, acquisition.take(rows), slowness, self.reflector).legs
            times[rows] = legs.times(slowness).reshape(2, -1).sum(axis=0)
        return times
