"""Compiling the tomography's loops on spare cores, while a command's first run starts."""

from __future__ import annotations

from fbpick.runtime.forking import in_background


def compile_ahead() -> None:
    """Fill the disk cache with what a line's inversion needs, unless that has been done.

    It belongs in a process of its own. A process that needs one of the loops meanwhile waits
    for it.
    """
    from tomography.eikonal.sweeping import solve_source
    from tomography.utils.compiling import load_compiler, needs_compiling

    if needs_compiling(solve_source):
        load_compiler()
        in_background(_compile_rays)
        _compile_solver()


def _compile_solver() -> None:
    import numpy as np

    from tomography.eikonal.fields import time_fields

    time_fields(np.ones((2, 2), np.float32), 1.0, np.zeros((1, 2)), np.ones(1))


def _compile_rays() -> None:
    import numpy as np
    from scipy import sparse

    from tomography.inversion.lsqr import System
    from tomography.rays.tracing import negative_gradient, trace

    field, depths = negative_gradient(np.ones((2, 1, 2), np.float32)), np.arange(2.0)
    trace(field, np.zeros(3), np.zeros((1, 3)), np.zeros((1, 2)), depths, (1, 2), (1.0, 1.0), False)
    System([sparse.eye_array(2, format="csr")], [np.ones(2)]).solve([np.ones(2)], 1)
