"""The inversion methods by name."""

from __future__ import annotations

from collections.abc import Callable

from tomography.gli.hybrid import invert_hybrid
from tomography.gli.method import invert_gli
from tomography.grid.method import invert_grid
from tomography.inversion.problem import Progress
from tomography.models.grid import GridModel
from tomography.settings import Settings
from tomography.times import Fit, Times

Method = Callable[[Times, Settings, Progress | None, GridModel | None], Fit]
METHODS: dict[str, Method] = {"grid": invert_grid, "gli": invert_gli, "hybrid": invert_hybrid}
