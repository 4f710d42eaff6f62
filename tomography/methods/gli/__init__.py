"""Layered models: generalised linear inversion, and layers through the eikonal solver."""

from dataclasses import replace

from tomography.methods.base import Method
from tomography.methods.gli.method import invert_gli
from tomography.methods.gli.settings import GliSettings

METHOD = Method(
    name="gli",
    purpose="layers from head waves",
    settings=GliSettings,
    function=invert_gli,
    takes_logs=True,
    takes_depths=True,
    takes_water=True,
    for_repeat=lambda settings, fit: replace(settings, layers=fit.chosen["layers"]),
    takes_partitions=lambda _: True,
)
