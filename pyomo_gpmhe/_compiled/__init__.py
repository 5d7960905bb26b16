"""How the work on each sample is compiled, by Numba. docs/development.md has the rules.

It is plain loops that call no BLAS: on matrices this small its threads only get in each other's
way. Numba caches the machine code, so only the first run after installing compiles.
"""

from .arrays import (
    Array,
    IndexTable,
    Indices,
    Mask,
    Matrices,
    Matrix,
    Vector,
    copy_into,
    dot,
    fill,
    shift_up,
)
from .exponential import decay
from .functions import compiled, helper, intrinsic
from .notice import announce_compiling
from .structs import Struct

__all__ = [
    "Array",
    "IndexTable",
    "Indices",
    "Mask",
    "Matrices",
    "Matrix",
    "Struct",
    "Vector",
    "announce_compiling",
    "compiled",
    "copy_into",
    "decay",
    "dot",
    "fill",
    "helper",
    "intrinsic",
    "shift_up",
]
