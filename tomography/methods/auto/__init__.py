"""An ensemble of smooth and layered models, which gives depths where the ground has interfaces."""

from tomography.methods.auto.method import invert_auto, takes_partitions
from tomography.methods.auto.settings import AutoSettings
from tomography.methods.base import Method

METHOD = Method(
    name="auto",
    purpose="layers and their depths, or a smooth model, whichever the picks support",
    settings=AutoSettings,
    function=invert_auto,
    takes_logs=True,
    takes_depths=True,
    takes_water=True,
    solves_time_fields=True,
    smooth_grid=True,
    takes_partitions=takes_partitions,
)
