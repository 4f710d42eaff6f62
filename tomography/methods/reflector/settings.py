"""The settings of tomography with a floating reflector."""

from __future__ import annotations

from dataclasses import dataclass

from tomography.methods.grid.settings import RaySettings
from tomography.methods.shared_settings import InterfaceSettings


@dataclass(frozen=True, kw_only=True)
class ReflectorSettings(RaySettings, InterfaceSettings):
    """Where the reflector starts, and how much its reflections count.

    Parameters
    ----------
    reflection_weight : float, optional
        The weight of a reflection, relative to a first arrival with the same error.
    reflector_depth : float, optional
        The reflector's starting depth below the ground, in metres.
    """

    reflection_weight: float | None = None
    reflector_depth: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("reflection_weight", "reflector_depth")
