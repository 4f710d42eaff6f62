"""The settings of generalised linear inversion, which the hybrid method shares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tomography.inversion.settings import (
    check_layer_count,
)
from tomography.methods.grid.settings import MeshSettings


@dataclass(frozen=True, kw_only=True)
class GliSettings(MeshSettings):
    """How many layers there are, and where they start.

    Parameters
    ----------
    layers : int, optional
        The number of layers. By default, cross-validation chooses from two to four.
    crossovers : sequence of float, optional
        The offset at which each deeper layer takes over, in metres, as in ``12,60``.
    velocities : sequence of float, optional
        The starting velocity of each layer, in m/s, as in ``400,1500,3500``.
    thicknesses : sequence of float, optional
        The starting thickness of each layer but the last, in metres, as in ``3,12``.
    """

    layers: int | None = None
    crossovers: Sequence[float] | None = None
    velocities: Sequence[float] | None = None
    thicknesses: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive_list("crossovers", rising=True)
        self._require_positive_list("velocities", rising=True)
        self._require_positive_list("thicknesses")
        check_layer_count(len(self.velocities) if self.velocities else self.layers)
