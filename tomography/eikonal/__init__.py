"""The eikonal solver: first-arrival times on a regular grid."""

from typing import TYPE_CHECKING

from tomography.lazy import lazy_names

if TYPE_CHECKING:
    from tomography.eikonal.autograd import solve, traveltimes

__all__ = ["solve", "traveltimes"]
__getattr__ = lazy_names(__name__, dict.fromkeys(__all__, "tomography.eikonal.autograd"))
