"""A layered model before it has triangles, and how it gets them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tomography.rays.triangles.mesh import LayerMesh
from tomography.rays.triangles.strata import Strata
from tomography.utils.arrays import subdivide

# Interfaces have at least this many segments, so that they round a corner only slightly.
_MIN_SEGMENTS = 300
# The flattest triangles, as their height over their side.
_MIN_ASPECT = 1 / 40


@dataclass(frozen=True, eq=False)
class LayerSpec:
    """Curves as in `Strata`, and the ``velocity`` of a layer, counted from 0, at any points."""

    x: np.ndarray
    z: np.ndarray
    reflectors: tuple[np.ndarray, ...]
    velocity: Callable[[int, np.ndarray], np.ndarray]
    held: np.ndarray

    @classmethod
    def of(cls, strata: Strata) -> LayerSpec:
        """The spec of an existing model, so that it can be triangulated again."""
        return cls(strata.x, strata.z, strata.reflectors, strata.velocity, strata.held)

    @classmethod
    def between(
        cls,
        lines: Sequence[np.ndarray],
        velocity: Callable[[int, np.ndarray], np.ndarray],
        held: np.ndarray | None = None,
    ) -> LayerSpec:
        """From interfaces that run straight between their points ``[n, 2]``."""
        corners = np.unique(np.concatenate([line[:, 0] for line in lines]))
        x = subdivide(corners, np.ptp(corners) / _MIN_SEGMENTS)
        z = np.minimum.accumulate([np.interp(x, *line.T) for line in lines])
        return cls(x, z, (), velocity, np.zeros(2 * len(z) - 1, bool) if held is None else held)

    def triangulate(self, cell: float, rows: int, change: float) -> Strata:
        """Mesh the layers with equilateral triangles with sides of ``cell``.

        They are flattened where a layer would have fewer than ``rows`` of them, or where the
        velocity would change by more than the fraction ``change`` from one row to the next.
        """
        box, layer_meshes = np.array([self.z.min(), self.z.max()]), []
        for layer, (top, base) in enumerate(zip(self.z, self.z[1:], strict=False)):
            height = min(
                np.quantile(top - base, 0.75) / rows, change / self._vertical_gradient(layer)
            )
            size = np.array([cell, np.clip(height, _MIN_ASPECT * cell, cell)])
            layer_meshes.append(LayerMesh.regular(self.x, top, base, box, size))
        slowness = self.slowness_on(layer_meshes)
        return Strata(self.x, self.z, self.reflectors, tuple(layer_meshes), slowness, self.held)

    def slowness_on(self, layer_meshes: Sequence[LayerMesh]) -> np.ndarray:
        """The slowness at the nodes of each layer's mesh."""
        return 1 / np.concatenate(
            [self.velocity(n, layer_mesh.points) for n, layer_mesh in enumerate(layer_meshes)]
        )

    def _vertical_gradient(self, layer: int) -> float:
        """A high value of the vertical gradient of log velocity within a layer."""
        z = np.linspace(self.z[layer], self.z[layer + 1], 21)
        points = np.column_stack([np.tile(self.x, len(z)), z.ravel()])
        steps = np.abs(np.diff(np.log(self.velocity(layer, points)).reshape(z.shape), axis=0))
        return max(float(np.quantile(steps / (z[0] - z[1] + 1e-9), 0.9)), 1e-30)


def graded_layers(
    lines: Sequence[np.ndarray], upper: Sequence[np.ndarray], lower: Sequence[np.ndarray]
) -> Callable[[int, np.ndarray], np.ndarray]:
    """Velocities that are linear from each layer's top to its base, and a little way beyond.

    ``upper`` and ``lower`` hold rows of x and velocity for each layer.
    """

    def velocity(layer: int, points: np.ndarray) -> np.ndarray:
        x, z = points.T
        top, base, above, below = (
            np.interp(x, *line.T)
            for line in (*lines[layer : layer + 2], upper[layer], lower[layer])
        )
        fraction = np.clip((top - z) / np.maximum(top - base, 1e-9), -1, 2)
        return np.maximum(above + fraction * (below - above), 0.6 * np.minimum(above, below))

    return velocity
