"""Layers of triangles between curved interfaces, after Trinks and others."""

from tomography.methods.base import Method
from tomography.methods.layers.method import invert_layers
from tomography.methods.layers.settings import LayersSettings

METHOD = Method(
    name="layers",
    purpose="layers from refractions and reflections",
    settings=LayersSettings,
    function=invert_layers,
    later_phases=True,
    three_dimensional=False,
    uses_start_frame=True,
)
