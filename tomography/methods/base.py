"""What a method declares about itself, so that no caller has to know it by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import TraveltimeData
from tomography.inversion.fit import Fit
from tomography.inversion.settings import Settings
from tomography.models.grid import GridModel
from tomography.protocols import Progress

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True, kw_only=True)
class Method(Generic[S]):
    """An inversion method: its settings, its function, and what it needs.

    Attributes
    ----------
    name : str
        Its folder, and the value of ``--method``.
    purpose : str
        A few words for the help on what it makes.
    settings : type
        A dataclass. Its fields become keywords and flags, and its docstring their help.
    function : callable
        Takes the data, the settings, a progress callback or None, and a start model or None.
    later_phases : bool
        It uses picks other than first arrivals.
    needs_reflections : bool
        It cannot work from first arrivals alone.
    single_reflector : bool
        It has one reflector, so an unexplained phase code may be taken as the reflection.
    three_dimensional : bool
        It works over an area as well as along a line.
    takes_start : bool
        It can start from a given model.
    uses_start_frame : bool
        The stations are placed in the start model's frame and under its ground.
    takes_logs : bool
        It uses velocities that are known at some points.
    takes_depths : bool
        It uses the depths of interfaces that are known at some points.
    takes_water : bool
        It can hold a layer of water.
    solves_time_fields : bool
        Its rays come from the eikonal solver, so a cluster can share its shots.
    smooth_grid : bool
        Its model can bend to any smooth ground, so what it cannot fit is the picks' fault.
    needs_boreholes : bool
        It fits surface spreads badly.
    takes_partitions : callable
        Takes a survey's acquisition, and says whether its picks may be given in partitions.
    for_repeat : callable
        Takes the settings and their fit, and returns those for inverting similar picks again.
    """

    name: str
    purpose: str
    settings: type[S]
    function: Callable[[TraveltimeData, S, Progress | None, GridModel | None], Fit]
    later_phases: bool = False
    needs_reflections: bool = False
    single_reflector: bool = False
    three_dimensional: bool = True
    takes_start: bool = True
    uses_start_frame: bool = False
    takes_logs: bool = False
    takes_depths: bool = False
    takes_water: bool = False
    solves_time_fields: bool = False
    smooth_grid: bool = False
    needs_boreholes: bool = False
    takes_partitions: Callable[[Acquisition], bool] = lambda _: False
    for_repeat: Callable[[S, Fit], S] = lambda settings, _: settings

    def invert(
        self,
        data: TraveltimeData,
        settings: S,
        progress: Progress | None = None,
        start: GridModel | None = None,
    ) -> Fit:
        """Check that the method suits the data and the start model, and run it."""
        if start is not None and not self.takes_start:
            raise DataError(f"the method {self.name} takes no start model")
        if data.acquisition.frame.ndim != 2 and not self.three_dimensional:
            raise DataError(f"the method {self.name} works along a line, not in 3-D")
        return self.function(data, settings, progress, start)
