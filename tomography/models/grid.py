"""The velocity model on a mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tomography.arrays import unique_rows
from tomography.errors import DataError
from tomography.models.frame import Frame
from tomography.models.layout import Layout
from tomography.models.mesh import Mesh
from tomography.models.regular import WaveModel
from tomography.phases import Phases
from tomography.rays.lattice import Lattice, spacing_for
from tomography.rays.paths import Rays

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NODES = 4e6
# By default the weathering ends at this share of the velocity below it.
BASE_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class GridModel:
    """Velocities at the nodes of a mesh that hangs from the ground. Slowness is linear between.

    Attributes:
        frame: Where the mesh lies on the map.
        mesh: The nodes, shaped ``[depth, x]`` or ``[depth, y, x]``.
        velocity: In m/s at each node.
        coverage: The length of ray at each node, in metres.
        deviation: The standard deviation of ln(velocity), which is the relative error if small.
        time_deviation: That of the vertical time from the ground to each node, in seconds.
        investigated: The depth of investigation under each column, in metres.
        spacing: Of the regular grid on which time fields are solved, in metres.
        straight: Whether the model was made, and so predicts, with straight rays.
    """

    frame: Frame
    mesh: Mesh
    velocity: np.ndarray
    coverage: np.ndarray
    deviation: np.ndarray
    time_deviation: np.ndarray
    investigated: np.ndarray
    spacing: float
    straight: bool = False

    @property
    def positions(self) -> np.ndarray:
        """The map x, y and elevation of each node, shaped ``[*velocity.shape, 3]``."""
        nodes = self.mesh.nodes
        return self.frame.to_map(nodes.reshape(-1, nodes.shape[-1])).reshape(*nodes.shape[:-1], 3)

    def velocity_at(self, points: ArrayLike) -> np.ndarray:
        """The velocity at map positions ``[n, 3]``. Beyond the mesh, its edge carries on."""
        local = self.frame.to_local(np.atleast_2d(np.asarray(points, float)))
        return 1 / self.mesh.sample(1 / self.velocity, local)

    def traveltimes(self, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray:
        """The first-arrival time for each pair of map positions, both shaped ``[pair, 3]``."""
        layout = self.placed(sources, receivers)
        return self.phase_times(layout, Phases.first(len(layout)))

    def phase_times(self, layout: Layout, phases: Phases) -> np.ndarray:
        """The time of each `placed` pair's phase; NaN where the model has no such arrival."""
        times, rows = np.full(len(layout), np.nan), np.flatnonzero(phases.refracted)
        if len(rows):
            times[rows] = self._first_arrivals(layout.take(rows))
        return times

    def _first_arrivals(self, layout: Layout) -> np.ndarray:
        mesh, slowness = self._reaching(layout.stations)
        spacing = (
            self.spacing if mesh is self.mesh else spacing_for(mesh, self.spacing, _MOST_NODES)
        )
        return Rays(Lattice(mesh, spacing), layout).times(slowness, self.straight)

    def placed(self, sources: ArrayLike, receivers: ArrayLike) -> Layout:
        """Pairs of map positions in this model's frame, and under its ground."""
        ends = np.broadcast_arrays(
            *(np.atleast_2d(np.asarray(e, float)) for e in (sources, receivers))
        )
        self.require_near(unique_rows(np.vstack(ends))[0])
        return Layout.within(self.frame, self.mesh.ground, *ends)

    def require_near(self, points: np.ndarray) -> None:
        """Raise if map positions are so far from the model that their coordinates must differ."""
        places = self.positions.reshape(-1, 3)
        low, high = places.min(axis=0), places.max(axis=0)
        beyond = np.maximum(low - points, points - high).max(axis=0, initial=0)
        extent = (high - low).max()
        if not (beyond <= [2 * extent, 2 * extent, 0.3 * extent]).all():
            raise DataError(
                f"a station lies {beyond.max():.0f} m outside the model; are the two in the same "
                "coordinates and height system?"
            )

    def weathering(self, base_velocity: float | None = None) -> tuple[np.ndarray, float]:
        """The depth of the weathering's base under each column, and the usual velocity below it.

        The base is where the velocity first reaches ``base_velocity``. By default that is a little
        under the velocity of the deep rays, so that statics hardly depend on just where it falls.
        """
        weights = (self.coverage + 1e-9).ravel()
        deep = float(
            np.quantile(self.velocity.ravel(), 0.7, method="inverted_cdf", weights=weights)
        )
        reached = np.maximum.accumulate(self.velocity, axis=0).reshape(len(self.mesh.depths), -1)
        base = [
            np.interp(base_velocity or BASE_SHARE * deep, v, self.mesh.depths) for v in reached.T
        ]
        return np.minimum(base, self.investigated.max()).reshape(self.mesh.shape[1:]), deep

    def to_deepwave(
        self, spacing: float, depth: float | None = None, air: float | None = None
    ) -> WaveModel:
        """The velocity on a regular grid, down to ``depth`` below the ground or the model's base.

        Above the ground it is ``air``; by default the ground's carries on, which reflects nothing.
        """
        return WaveModel.of(self, spacing, depth, air)

    def plot(self) -> Figure:
        """Draw the section, or slices in 3-D, in a new pyplot figure."""
        from tomography.models.plotting import show

        return show(self)

    def _reaching(self, points: np.ndarray) -> tuple[Mesh, np.ndarray]:
        """The mesh and its slowness, with the edges carried on as far as the local points."""
        mesh, padding, level = self.mesh, list[Any](), []
        for axis, at in zip(mesh.level, points.T, strict=False):
            step = axis[1] - axis[0]
            beyond = np.maximum([axis[0] - at.min(), at.max() - axis[-1]], 0)
            before, after = np.ceil(beyond / step).astype(int)
            padding.insert(0, (before, after))
            level.append(axis[0] + step * np.arange(-before, len(axis) + after))
        deepest, depths = mesh.ground.depth_of(points).max(), mesh.depths
        if deepest > depths[-1]:
            depths = np.append(depths, 1.1 * deepest)
        padding.insert(0, (0, len(depths) - len(mesh.depths)))
        if np.any(padding):
            mesh = replace(mesh, depths=depths, level=tuple(level))
        return mesh, np.pad(1 / self.velocity, np.array(padding), mode="edge")
