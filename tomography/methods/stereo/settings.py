"""The settings of stereotomography."""

from __future__ import annotations

from dataclasses import dataclass

from tomography.errors import DataError
from tomography.inversion.settings import (
    SMOOTHING_RULES,
    check_layer_count,
    check_stage_count,
)
from tomography.methods.grid.settings import MeshSettings


@dataclass(frozen=True, kw_only=True)
class StereoSettings(MeshSettings):
    """The stages of stereotomography, and whether its model is made into layers.

    Parameters
    ----------
    stages : int, optional
        The number of knot spacings, each half of the one before (3 unless given).
    iterations : int, optional
        The number of steps in all (6 for each stage unless given).
    layers : int, optional
        Fit straight boundaries between this many layers to the scatter points.
    """

    stages: int | None = None
    iterations: int | None = None
    layers: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("stages", "iterations")
        check_stage_count(self.stages)
        check_layer_count(self.layers)
        if self.delays != "none" or self.smoothing in SMOOTHING_RULES:
            raise DataError(
                "stereotomography takes no delays, and its smoothing is auto or a weight"
            )
