"""Rays: traced down time fields, bent between two points, or shot through a smooth model."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
