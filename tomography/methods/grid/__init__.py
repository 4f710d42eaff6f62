"""Turning-ray tomography on a grid that follows the ground."""

from tomography.methods.base import Method
from tomography.methods.grid.method import invert_grid
from tomography.methods.grid.settings import GridSettings

METHOD = Method(
    name="grid",
    purpose="a smooth model from first arrivals",
    settings=GridSettings,
    function=invert_grid,
    solves_time_fields=True,
    smooth_grid=True,
    takes_logs=True,
    takes_water=True,
    takes_partitions=lambda _: True,
)
