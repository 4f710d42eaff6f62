"""The settings of tomography with a prediction-error filter."""

from __future__ import annotations

from dataclasses import dataclass

from tomography.errors import DataError
from tomography.inversion.settings import (
    SMOOTHING_RULES,
    Settings,
)
from tomography.utils.units import Metres


@dataclass(frozen=True, kw_only=True)
class PefSettings(Settings):
    """The reflector, and how often the filter is estimated.

    Parameters
    ----------
    iterations : int, optional
        The number of times that the model and the prediction-error filter are solved for in turn.
        By default, 6.
    reflector_depth : float, optional
        The reflector's starting depth below the ground, in metres. By default it is estimated from
        the reflection times.
    """

    iterations: int | None = None
    reflector_depth: Metres | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("iterations", "reflector_depth")
        if self.smoothing in SMOOTHING_RULES:
            raise DataError("with the method pef, the smoothing must be auto or a weight")
