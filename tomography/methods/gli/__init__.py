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
    for_repeat=lambda settings, fit: replace(settings, layers=fit.chosen["layers"]),
)
