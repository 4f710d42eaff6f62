"""How thick a layer can be and still give no first arrival."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class HiddenLayer:
    """A layer on the last interface, and how much ``deeper`` that then lies, in m/s and metres."""

    velocity: float
    thickness: float
    deeper: float


def worst_hidden_layer(velocities: np.ndarray, thicknesses: np.ndarray) -> HiddenLayer | None:
    """For level layers, the hidden one that would move the last interface most.

    Notes
    -----
    The layer takes its thickness from the one above, so that the last head wave keeps its
    intercept. It is thickest when its own head wave just touches the first arrivals, at the point
    where the last head wave overtakes the others. Both conditions are linear in the thicknesses.
    """
    slowness = 1 / np.asarray(velocities, float)
    if not (np.diff(slowness) < 0).all():
        return None

    def delays(refractor: float, layers: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(np.maximum(layers**2 - refractor**2, 0))

    intercepts = np.array([delays(s, slowness[:-1]) @ thicknesses for s in slowness])
    crossover = np.max((intercepts[-1] - intercepts[:-1]) / (slowness[:-1] - slowness[-1]))
    found = []
    for hidden in np.geomspace(slowness[-2], slowness[-1], 12)[1:-1]:
        above, within = delays(slowness[-1], np.array([slowness[-2], hidden]))
        lead = delays(hidden, slowness[:-1])
        lateness = lead @ thicknesses + (hidden - slowness[-1]) * crossover - intercepts[-1]
        taken = float(np.clip(lateness / lead[-1], 0, thicknesses[-1]))
        thickness = float(taken * above / within)
        found.append(HiddenLayer(float(1 / hidden), thickness, thickness - taken))
    return max(found, key=lambda layer: layer.deeper)
