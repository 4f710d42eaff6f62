"""Rays: traced down time fields, bent between two points, or shot through a smooth model."""

from typing import TYPE_CHECKING

from tomography.lazy import lazy_names

if TYPE_CHECKING:
    from tomography.rays.tables import table

__all__ = ["table"]
__getattr__ = lazy_names(__name__, {"table": "tomography.rays.tables"})
