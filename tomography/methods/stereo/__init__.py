"""Stereotomography: velocity from the times and slopes of locally coherent reflections."""

from tomography.methods.base import Method
from tomography.methods.stereo.method import invert_stereo
from tomography.methods.stereo.settings import StereoSettings

METHOD = Method(
    name="stereo",
    purpose="a smooth model from the slopes of reflections",
    settings=StereoSettings,
    function=invert_stereo,
    later_phases=True,
    needs_reflections=True,
    three_dimensional=False,
)
