"""Work on traveltimes: arrays and tensors in and out. It reads no file and prints nothing."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
