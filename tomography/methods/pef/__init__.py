"""Near-surface tomography from the residual times of one deep reflection (Bevc)."""

from tomography.methods.base import Method
from tomography.methods.pef.method import invert_pef
from tomography.methods.pef.settings import PefSettings

METHOD = Method(
    name="pef",
    purpose="shallow anomalies from one deep reflection",
    settings=PefSettings,
    function=invert_pef,
    later_phases=True,
    needs_reflections=True,
    single_reflector=True,
    three_dimensional=False,
)
