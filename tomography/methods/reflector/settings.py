"""The settings of tomography with a floating reflector."""

from __future__ import annotations

from dataclasses import dataclass

from tomography.methods.grid.settings import RaySettings
from tomography.methods.shared_settings import InterfaceSettings


@dataclass(frozen=True, kw_only=True)
class ReflectorSettings(RaySettings, InterfaceSettings):
    """Where the reflector starts, how much its reflections count, and what holds each unknown.

    Parameters
    ----------
    reflection_weight : float, optional
        The weight of a reflection, relative to a first arrival with the same error.
    reflector_depth : float, optional
        The reflector's starting depth below the ground, in metres.
    reflector_damping : float, optional
        The reflector's pull towards its start. ``damping`` is then the velocity's alone.
    reflector_smoothing : float, optional
        The weight on the reflector's roughness, as a multiple of that on the velocity's.
    laplacian : bool
        Penalise the Laplacian of the velocity's change, as Soupios does, and not its gradient.
    """

    reflection_weight: float | None = None
    reflector_depth: float | None = None
    reflector_damping: float | None = None
    reflector_smoothing: float | None = None
    laplacian: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("reflection_weight", "reflector_depth")
        self._require_positive("reflector_damping", "reflector_smoothing")
