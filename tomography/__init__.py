"""Work on traveltimes: arrays and tensors in and out. It reads no file and prints nothing."""

from typing import TYPE_CHECKING

from tomography import eikonal
from tomography.lazy import lazy_names

if TYPE_CHECKING:
    from tomography.eikonal.autograd import traveltimes

__all__ = ["eikonal", "traveltimes"]
__getattr__ = lazy_names(__name__, {"traveltimes": "tomography.eikonal.autograd"})
