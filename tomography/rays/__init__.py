"""Rays: traced down time fields, bent between two points, or shot through a smooth model."""

from typing import TYPE_CHECKING

from tomography.utils.lazy import lazy_names

if TYPE_CHECKING:
    from tomography.rays.tables import table
else:
    __getattr__, __dir__ = lazy_names(__name__, dict.fromkeys(["table"], "tomography.rays.tables"))

__all__ = ["table"]
