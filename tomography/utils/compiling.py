"""How inner loops are compiled: cached on disk, and free of the interpreter lock."""

import numba

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
inlined = numba.njit(forceinline=True, error_model="numpy")
