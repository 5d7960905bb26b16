"""The kinds of array that compiled code takes, and what it does to a whole one at once.

The three intrinsics stand for NumPy's assignments to slices, each of which takes Numba seconds to
compile. They work in compiled code only.
"""

from typing import Annotated

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from .._types import NumbaObject
from .functions import helper, intrinsic

Array = NDArray[np.float64]  # Of any shape and layout, so for Python only.
Vector = Annotated[Array, types.float64[::1]]
Matrix = Annotated[Array, types.float64[:, ::1]]
Matrices = Annotated[Array, types.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
IndexTable = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Mask = Annotated[NDArray[np.bool_], types.boolean[::1]]


@helper
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def _is_contiguous(array: NumbaObject) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


@intrinsic
def fill(typing: NumbaObject, array: NumbaObject, value: NumbaObject) -> NumbaObject:
    """array[...] = value"""

    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> None:
        whole = context.make_array(array)(context, builder, arguments[0])
        entry = context.get_value_as_data(builder, array.dtype, arguments[1])
        with cgutils.for_range(builder, whole.nitems) as loop:
            builder.store(entry, builder.gep(whole.data, [loop.index]))

    return (types.void(array, array.dtype), generate) if _is_contiguous(array) else None


@intrinsic
def copy_into(typing: NumbaObject, target: NumbaObject, source: NumbaObject) -> NumbaObject:
    """target[:len(source)] = source, or as much of it as fits."""

    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> None:
        new = context.make_array(target)(context, builder, arguments[0])
        old = context.make_array(source)(context, builder, arguments[1])
        fits = builder.icmp_signed("<", old.nitems, new.nitems)
        count = builder.select(fits, old.nitems, new.nitems)
        cgutils.raw_memmove(builder, new.data, old.data, count, new.itemsize)

    are_alike = _is_contiguous(target) and source == target
    return (types.void(target, source), generate) if are_alike else None


@intrinsic
def shift_up(typing: NumbaObject, array: NumbaObject) -> NumbaObject:
    """array[:-1] = array[1:]"""

    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> None:
        whole = context.make_array(array)(context, builder, arguments[0])
        row = builder.sdiv(whole.nitems, builder.extract_value(whole.shape, 0))
        rest, count = builder.gep(whole.data, [row]), builder.sub(whole.nitems, row)
        cgutils.raw_memmove(builder, whole.data, rest, count, whole.itemsize)

    return (types.void(array), generate) if _is_contiguous(array) else None
