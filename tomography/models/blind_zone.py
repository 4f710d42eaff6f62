"""What first arrivals cannot show: a thin layer, and rock that lies too deep for the spread."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid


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


def _delays(depths: np.ndarray, velocity: np.ndarray, rock: float) -> tuple[np.ndarray, np.ndarray]:
    """The intercept time of rock at each depth under velocities ``[depth, ...]``, and its slope."""
    slopes = 2 * np.sqrt(np.maximum(velocity**-2.0 - rock**-2, (0.3 / rock) ** 2))
    return cumulative_trapezoid(slopes, depths, axis=0, initial=0), slopes[-1]


def unseen_depth(depths: np.ndarray, velocity: np.ndarray, rock: float, delay: float) -> np.ndarray:
    """The depth of level rock whose head wave has the intercept time ``delay``, in each column."""
    delays, slope = _delays(depths, velocity, rock)
    inside = [np.interp(delay, column, depths) for column in delays.reshape(len(depths), -1).T]
    return np.reshape(inside, slope.shape) + (delay - delays[-1]).clip(0) / slope


def offset_to_see(depths: np.ndarray, velocity: np.ndarray, rock: float, depth: float) -> float:
    """The offset from which level rock under one column arrives first, and a quarter more.

    Rock is taken to be a quarter faster than the ground above it, if ``rock`` is not.
    """
    velocity = np.interp(np.minimum(depths, depth / 2), depths, np.maximum.accumulate(velocity))
    rock = max(rock, 1.25 * velocity.max())
    delays, slope = _delays(depths, velocity, rock)
    delay = np.interp(depth, depths, delays) + max(depth - depths[-1], 0) * slope
    ahead = 2 * np.trapezoid(np.sqrt(velocity**-2.0 - np.min(velocity**-2.0)), depths)
    return float(1.25 * (delay - ahead) / (1 / velocity.max() - 1 / rock))
