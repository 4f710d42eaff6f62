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
        The weight of vertical smoothing, relative to horizontal smoothing. By default it is 0.25,
        but 0.3 for ``stereo``, and 1 between boreholes. It has no effect on
        ``gli``, whose layers are smoothed only sideways.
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
        Use Fresnel volumes at this frequency, in Hz. By default, thin rays are used.
    bending : bool
        Find first arrivals by bending an initial ray, instead of solving the eikonal equation.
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
