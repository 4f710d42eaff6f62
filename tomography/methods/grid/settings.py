"""The settings of grid tomography, and those that other methods on a mesh share with it."""

from __future__ import annotations

from dataclasses import dataclass

from tomography.inversion.settings import (
    Settings,
)


@dataclass(frozen=True, kw_only=True)
class MeshSettings(Settings):
    """How a model on a mesh is smoothed.

    Parameters
    ----------
    vertical : float, optional
        The weight of vertical smoothing, relative to horizontal smoothing.
    blocky : bool
        Preserve sharp edges in the model.
    """

    vertical: float | None = None
    blocky: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("vertical")


@dataclass(frozen=True, kw_only=True)
class RaySettings(MeshSettings):
    """How first arrivals are traced through a mesh.

    Parameters
    ----------
    frequency : float, optional
        Use Fresnel volumes at this frequency, in Hz, in place of thin rays.
    bending : bool
        Find first arrivals by bending an initial ray, in place of solving time fields.
    """

    frequency: float | None = None
    bending: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("frequency")


@dataclass(frozen=True, kw_only=True)
class GridSettings(RaySettings):
    """The settings of grid tomography.

    Parameters
    ----------
    straight : bool
        Use straight rays.
    """

    SOLVERS = (*Settings.SOLVERS, "fbp")

    straight: bool = False
