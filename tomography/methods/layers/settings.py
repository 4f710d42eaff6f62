"""The settings of adaptive tomography of layers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tomography.errors import DataError
from tomography.inversion.covariance import CORRELATIONS
from tomography.inversion.settings import (
    check_stage_count,
)
from tomography.methods.shared_settings import InterfaceSettings
from tomography.utils.units import Metres


@dataclass(frozen=True, kw_only=True)
class LayersSettings(InterfaceSettings):
    """The stages, and the prior covariance of each.

    Parameters
    ----------
    stages : int, optional
        The number of inversion stages, each on a mesh twice as fine as the one before. By default,
        3.
    covariance : str, optional
        The shape of the prior covariance: ``gaussian``, ``spherical`` or ``exponential``. By
        default, ``gaussian``.
    ranges : sequence of float, optional
        The horizontal and vertical range (correlation length) of the prior covariance for each
        stage in turn, in metres. By default they are proportional to each stage's mesh spacing.
    layer_ranges : sequence of float, optional
        The horizontal and vertical range of the prior covariance for each layer from the top, in
        metres. They apply to the last stage, and are doubled for each stage before it. By default,
        every layer uses ``ranges``.
    interface_ranges : sequence of float, optional
        The horizontal range of the prior covariance for the base of each layer and then for each
        floating reflector, in metres, or one range for all. They apply to the last stage, and are
        doubled for each stage before it. By default, the horizontal range of ``ranges`` is used.
    iterations : int, optional
        The total number of iterations over all stages. By default, the inversion instead searches
        for the best smoothing.
    strip : bool
        Use layer stripping: solve for one layer at a time, from the top down.
    """

    stages: int | None = None
    covariance: str | None = None
    ranges: Sequence[Metres] | None = None
    layer_ranges: Sequence[Metres] | None = None
    interface_ranges: Sequence[Metres] | None = None
    iterations: int | None = None
    strip: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("stages", "iterations")
        self._require_choice("covariance", None, *CORRELATIONS)
        for name in ("ranges", "layer_ranges", "interface_ranges"):
            self._require_positive_list(name)
        stages = self.stages or len(self.ranges or ()) // 2
        check_stage_count(stages)
        if self.ranges is not None and len(self.ranges) != 2 * stages:
            raise DataError("ranges must hold a horizontal and a vertical range for each stage")
        if self.strip and self.delays != "none":
            raise DataError(
                "delays are shared by all layers, so they cannot be used with layer stripping"
            )
