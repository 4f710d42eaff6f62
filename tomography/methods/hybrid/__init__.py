"""Layers with gradients, followed by a smooth update."""

from tomography.methods.base import Method
from tomography.methods.gli.settings import GliSettings
from tomography.methods.hybrid.method import invert_hybrid

METHOD = Method(
    name="hybrid",
    purpose="layers with gradients, and then a smooth update",
    settings=GliSettings,
    function=invert_hybrid,
    solves_time_fields=True,
    takes_logs=True,
    takes_depths=True,
    takes_water=True,
)
