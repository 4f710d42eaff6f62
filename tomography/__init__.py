"""Work on traveltimes: arrays and tensors in and out. It reads no file and prints nothing."""

from typing import TYPE_CHECKING

from tomography import eikonal, rays
from tomography.errors import DataError
from tomography.utils.lazy import lazy_names

if TYPE_CHECKING:
    import tomography.nn as nn
    from tomography.eikonal.autograd import traveltimes
else:
    __getattr__, __dir__ = lazy_names(
        __name__, {"nn": "tomography.nn", "traveltimes": "tomography.eikonal.autograd"}
    )

__all__ = ["DataError", "eikonal", "nn", "rays", "traveltimes"]
