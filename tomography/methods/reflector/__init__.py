"""A grid with a floating reflector, after Soupios and others."""

from tomography.methods.base import Method
from tomography.methods.reflector.method import invert_reflector
from tomography.methods.reflector.settings import ReflectorSettings

METHOD = Method(
    name="reflector",
    purpose="a smooth model and one reflector",
    settings=ReflectorSettings,
    function=invert_reflector,
    later_phases=True,
    needs_reflections=True,
    single_reflector=True,
    solves_time_fields=True,
)
