"""Near-surface seismic: from raw shot records to first breaks, a velocity model and statics.

Each command has a function of its name here, and `fbpick.nn` has the networks. The names are those
of ``__init__.pyi``, and each is imported when it is first used.
"""

import lazy_loader

from fbpick.shadowing import require_own_package

require_own_package("tomography")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
