"""The eikonal solver: first-arrival times on a regular grid."""

from typing import TYPE_CHECKING

from tomography.utils.lazy import lazy_names

if TYPE_CHECKING:
    from tomography.eikonal.autograd import solve, traveltimes
else:
    __getattr__, __dir__ = lazy_names(
        __name__, dict.fromkeys(["solve", "traveltimes"], "tomography.eikonal.autograd")
    )

__all__ = ["solve", "traveltimes"]
