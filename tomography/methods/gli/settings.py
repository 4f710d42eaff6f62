"""The settings of generalised linear inversion."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tomography.errors import DataError
from tomography.inversion.settings import check_layer_count
from tomography.methods.grid.settings import MeshSettings
from tomography.utils.units import Metres

_HELD_PART = re.compile(r" *(velocity|interfaces|(velocity|base):[1-9][0-9]*) *")


@dataclass(frozen=True, kw_only=True)
class GliSettings(MeshSettings):
    """How many layers there are, and where they start.

    Parameters
    ----------
    layers : int, optional
        The number of layers. By default, cross-validation chooses from two to four.
    crossovers : sequence of float, optional
        The crossover distances for the starting model: the offset beyond which each deeper layer's
        head wave arrives first, in metres, as in ``12,60``. By default they are estimated from the
        picks.
    velocities : sequence of float, optional
        The starting velocity of each layer, in m/s, as in ``400,1500,3500``. By default they are
        estimated from the picks.
    thicknesses : sequence of float, optional
        The starting thickness of each layer but the last, in metres, as in ``3,12``. By default
        they are estimated from the picks.
    hold : str, optional
        What to keep fixed at its starting value: ``velocity`` for all velocities, ``interfaces``
        for all interfaces, or the velocities and bases of single layers, as in
        ``velocity:1,base:2``. By default, nothing is fixed.
    """

    layers: int | None = None
    crossovers: Sequence[Metres] | None = None
    velocities: Sequence[float] | None = None
    thicknesses: Sequence[Metres] | None = None
    hold: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive_list("crossovers", rising=True)
        self._require_positive_list("velocities", rising=True)
        self._require_positive_list("thicknesses")
        check_layer_count(len(self.velocities) if self.velocities else self.layers)
        if self.hold is not None and not all(map(_HELD_PART.fullmatch, self.hold.split(","))):
            raise DataError(
                "hold must be velocity, interfaces, or a list such as velocity:1,base:2, not "
                f"{self.hold!r}"
            )


def held_parts(hold: str | None, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of ``count`` layers have their velocity held, and which their base."""
    velocities, bases = np.zeros(count, bool), np.zeros(count - 1, bool)
    for part in hold.split(",") if hold else []:
        name, _, number = part.strip().partition(":")
        held = velocities if name == "velocity" else bases
        if int(number or 0) > len(held):
            raise DataError(f"hold names {part}, which a model of {count} layers does not have")
        held[int(number) - 1 if number else slice(None)] = True
    return velocities, bases
