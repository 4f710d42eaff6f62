"""The settings of tomography with a floating reflector."""

from __future__ import annotations

from dataclasses import dataclass

from tomography.methods.grid.settings import RaySettings
from tomography.methods.shared_settings import InterfaceSettings
from tomography.utils.units import Metres


@dataclass(frozen=True, kw_only=True)
class ReflectorSettings(RaySettings, InterfaceSettings):
    """The reflector's starting depth, the weight of its reflections, and its regularisation.

    Parameters
    ----------
    reflection_weight : float, optional
        The weight of a reflection, relative to a first arrival with the same error. By default, 1.
    reflector_depth : float, optional
        The reflector's starting depth below the ground, in metres. By default it is estimated from
        the reflection times.
    reflector_damping : float, optional
        How strongly the reflector is damped towards its starting depth, as a multiple of the usual
        weak damping. If it is given, ``damping`` applies to the velocity alone. By default, it
        equals ``damping``.
    reflector_smoothing : float, optional
        The weight on the reflector's roughness, as a multiple of the weight on the velocity's
        roughness. By default, 1.
    laplacian : bool
        Penalise the Laplacian of the change in velocity, instead of its gradient.
    """

    reflection_weight: float | None = None
    reflector_depth: Metres | None = None
    reflector_damping: float | None = None
    reflector_smoothing: float | None = None
    laplacian: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("reflection_weight", "reflector_depth")
        self._require_positive("reflector_damping", "reflector_smoothing")
