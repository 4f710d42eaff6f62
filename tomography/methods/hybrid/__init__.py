"""The default method, told that the ground is layered."""

from dataclasses import replace
from functools import partial

from tomography.methods import auto
from tomography.methods.auto.method import invert_auto

METHOD = replace(
    auto.METHOD,
    name="hybrid",
    purpose="the same as auto, but always with at least one interface",
    function=partial(invert_auto, layered=True),
)
