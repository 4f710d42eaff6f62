"""Compiling the tomography's loops on a spare core, while a command's first run starts."""


def compile_ahead(_: object) -> None:
    """Fill an empty disk cache with the loops that an inversion needs after the eikonal solver."""
    from tomography.utils.compiling import cache_folder

    if (folder := cache_folder("tomography")) is None or any(folder.rglob("*.nbi")):
        return
    import numpy as np
    from scipy import sparse

    from tomography.inversion.lsqr import System
    from tomography.rays.tracing import negative_gradient, trace

    field, depths = negative_gradient(np.ones((2, 1, 2), np.float32)), np.arange(2.0)
    trace(field, np.zeros(3), np.zeros((1, 3)), np.zeros((1, 2)), depths, (1, 2), (1.0, 1.0), False)
    System([sparse.eye_array(2, format="csr")], [np.ones(2)]).solve([np.ones(2)], 1)
