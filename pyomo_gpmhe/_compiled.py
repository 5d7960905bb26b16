"""How the inner loops are compiled.

They are plain loops that call no BLAS: on matrices this small its threads only get in each
other's way. Numba caches the machine code, so only the first run after installing compiles.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # Reordering sums lets them use SIMD. NaN and infinity keep their meaning.
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder to cache in, as under a service account without a home.
        return numba.njit(**options)(function)
