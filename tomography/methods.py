"""The inversion methods by name, and the settings that each takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from tomography.errors import DataError
from tomography.gli.hybrid import invert_hybrid
from tomography.gli.method import invert_gli
from tomography.grid.method import invert_grid
from tomography.inversion.problem import Progress
from tomography.layers.method import invert_layers
from tomography.models.grid import GridModel
from tomography.pef.method import invert_pef
from tomography.reflector.method import invert_reflector
from tomography.settings import Settings
from tomography.stereo.method import invert_stereo
from tomography.times import Fit, Times

_COMMON = "solver smoothing loss delays cell depth min_velocity max_velocity dimensions seed"
_MESH = "vertical blocky frequency"
_GLI = f"{_MESH} straight layers crossovers velocities thicknesses"


@dataclass(frozen=True)
class Method:
    """A way to invert.

    Attributes:
        own: The names of the settings that it takes besides the common ones.
        phased: Whether it takes more than first arrivals.
    """

    invert: Callable[[Times, Settings, Progress | None, GridModel | None], Fit]
    own: str
    phased: bool = False

    def foreign(self, settings: Settings) -> list[str]:
        """The settings that were given, and that this method has no use for."""
        taken = f"{_COMMON} {self.own}".split()
        given = (f.name for f in fields(settings) if getattr(settings, f.name) != f.default)
        return [name for name in given if name not in taken]

    def part_of(self, settings: Settings) -> Settings:
        """The settings without those."""
        return replace(settings, **{n: getattr(Settings(), n) for n in self.foreign(settings)})

    def check(self, settings: Settings) -> None:
        """Raise if there are any."""
        for name in self.foreign(settings):
            takers = [key for key, method in METHODS.items() if name in method.own.split()]
            raise DataError(f"{name} goes with the method {' or '.join(takers)}")
        if settings.solver == "fbp" and "straight" not in self.own:
            raise DataError("the solver fbp goes with the method grid")


def _series(
    times: Times, settings: Settings, progress: Progress | None, start: GridModel | None
) -> Fit:
    # Only this method needs torch, which is slow to import.
    from tomography.series.method import invert_series

    return invert_series(times, settings, progress, start)


METHODS = {
    "grid": Method(invert_grid, f"{_MESH} straight bending"),
    "gli": Method(invert_gli, _GLI),
    "hybrid": Method(invert_hybrid, _GLI),
    "layers": Method(invert_layers, "stages covariance ranges iterations strip hold damping", True),
    "reflector": Method(
        invert_reflector, f"{_MESH} bending hold damping reflection_weight reflector_depth", True
    ),
    "stereo": Method(invert_stereo, "vertical blocky stages iterations layers", True),
    "pef": Method(invert_pef, "iterations reflector_depth", True),
    "series": Method(_series, "orders iterations damping"),
}
