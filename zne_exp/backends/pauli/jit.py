"""How the engine's kernels are compiled, and the types of their arrays."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Singles = NDArray[np.float32]

# Kernels work in arrays that they are given. Without reference counts they compile and run faster.
kernel = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
"""For a function that Python calls."""
helper = njit(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
"""For a function that only kernels call. It is cached as part of them."""
