"""A layered model before it has triangles, and how it gets them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tomography.layers.sheet import Sheet
from tomography.layers.strata import Strata

# Interfaces have at least this many pieces, so that they round a corner only slightly.
_PIECES = 300
# The flattest triangles, as their height over their side.
_FLATTEST = 1 / 40


@dataclass(frozen=True, eq=False)
class Blueprint:
    """Curves as in `Strata`, and the ``velocity`` of a layer, counted from 0, at any points."""

    x: np.ndarray
    z: np.ndarray
    reflectors: tuple[np.ndarray, ...]
    velocity: Callable[[int, np.ndarray], np.ndarray]
    held: np.ndarray

    @classmethod
    def of(cls, strata: Strata) -> Blueprint:
        """To give a model other triangles."""
        return cls(strata.x, strata.z, strata.reflectors, strata.velocity, strata.held)

    @classmethod
    def between(
        cls,
        lines: Sequence[np.ndarray],
        velocity: Callable[[int, np.ndarray], np.ndarray],
        held: np.ndarray | None = None,
    ) -> Blueprint:
        """From interfaces that run straight between their points ``[n, 2]``."""
        corners = np.unique(np.concatenate([line[:, 0] for line in lines]))
        x = divided(corners, np.ptp(corners) / _PIECES)
        z = np.minimum.accumulate([np.interp(x, *line.T) for line in lines])
        return cls(x, z, (), velocity, np.zeros(2 * len(z) - 1, bool) if held is None else held)

    def built(self, cell: float, rows: int, change: float) -> Strata:
        """On equilateral triangles with sides of ``cell``.

        They are flattened where a layer would have fewer than ``rows`` of them, or where the
        velocity would change by more than the share ``change`` from one row to the next.
        """
        box, sheets = np.array([self.z.min(), self.z.max()]), []
        for layer, (top, base) in enumerate(zip(self.z, self.z[1:], strict=False)):
            height = min(np.quantile(top - base, 0.75) / rows, change / self._steepness(layer))
            size = np.array([cell, np.clip(height, _FLATTEST * cell, cell)])
            sheets.append(Sheet.regular(self.x, top, base, box, size))
        slowness = self.slowness_on(sheets)
        return Strata(self.x, self.z, self.reflectors, tuple(sheets), slowness, self.held)

    def slowness_on(self, sheets: Sequence[Sheet]) -> np.ndarray:
        """At the nodes of a sheet for each layer."""
        return 1 / np.concatenate([self.velocity(n, own.points) for n, own in enumerate(sheets)])

    def _steepness(self, layer: int) -> float:
        """A high value of the vertical gradient of log velocity within a layer."""
        z = np.linspace(self.z[layer], self.z[layer + 1], 21)
        points = np.column_stack([np.tile(self.x, len(z)), z.ravel()])
        steps = np.abs(np.diff(np.log(self.velocity(layer, points)).reshape(z.shape), axis=0))
        return max(float(np.quantile(steps / (z[0] - z[1] + 1e-9), 0.9)), 1e-30)


def divided(corners: np.ndarray, longest: float) -> np.ndarray:
    """The corners, with each gap between them cut into equal parts no longer than ``longest``."""
    corners = corners[np.append(np.diff(corners) > 1e-3 * longest, True)]
    parts = np.append(0, np.cumsum(np.ceil(np.diff(corners) / longest - 1e-9)))
    return np.interp(np.arange(parts[-1] + 1), parts, corners)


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
        share = np.clip((top - z) / np.maximum(top - base, 1e-9), -1, 2)
        return np.maximum(above + share * (below - above), 0.6 * np.minimum(above, below))

    return velocity
