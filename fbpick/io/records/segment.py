"""A run of one channel's samples with no break in it, which is what every node's reader returns."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

NOWHERE = (np.nan, np.nan, np.nan)
# By the last letter of a SEED channel code.
ORIENTATIONS = {"Z": "vertical", "N": "north", "E": "east", "R": "inline", "T": "crossline"}
ORIENTATIONS |= {"1": "inline", "2": "crossline", "X": "inline", "Y": "crossline", "H": "pressure"}


@dataclass(frozen=True, eq=False)
class Segment:
    """Samples of one component of one node.

    Attributes
    ----------
    node : str
        The node's station, or else its serial number.
    start : int
        The time of the first sample, in nanoseconds of UTC since 1970.
    read : Callable[[int, int], numpy.ndarray]
        Takes the first sample and a count, and reads only those.
    position, source : tuple of float
        Of the node and of its shot, where the file gives them. ``unit`` is ``m`` or ``deg``.
    shot_time : int or None
        For a trace that is cut already, the time that its file counts from.
    event : str
        The name of that shot, if it has one.
    clock : str
        What the file says is wrong with its clock, if anything.
    damage : str
        What is missing from its file, if that is cut short.
    """

    path: Path
    format: str
    node: str
    component: str
    start: int
    dt: float
    n_samples: int
    read: Callable[[int, int], np.ndarray]
    gain: float = 1.0
    serial: str = ""
    line: float = np.nan
    position: tuple[float, float, float] = NOWHERE
    source: tuple[float, float, float] = NOWHERE
    unit: str = "m"
    shot_time: int | None = None
    event: str = ""
    clock: str = ""
    damage: str = ""

    @property
    def end(self) -> int:
        """When a next sample would be due."""
        return self.start + round(1e9 * self.dt * self.n_samples)


def paste(samples: np.ndarray, values: np.ndarray, place: int) -> None:
    """Copy in those ``values`` that fit. They begin at ``place``, which may be negative."""
    values = values[max(-place, 0) : max(len(samples) - place, 0)]
    samples[max(place, 0) : max(place, 0) + len(values)] = values


def natural_order(name: str) -> list[str | int]:
    """A key that sorts names as a person would: 2 before 10."""
    parts = re.split(r"([0-9]{1,99})", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
