"""The same number at several points, which compiled code computes with as if it were one.

Numba's own loops over so few numbers spend their time on starting and ending. A *table* is a
contiguous array of shape (rows, LANES).
"""

import operator
from collections.abc import Callable, Iterator

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .._compiled import Array, Matrix, helper, intrinsic
from .._types import NumbaObject

LANES = 16  # A window of the default horizon has as many points.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ALIGNMENT = 8  # In bytes. A table is sure to be aligned only as one double is.


def tables(*parts: Array) -> Iterator[tuple[Matrix, int]]:
    """Sets arrays with a row for each point side by side, and yields a table for every LANES of
    the points, with the number of its lanes that are in use."""
    rows = np.concatenate(parts, axis=1)
    for first in range(0, len(rows), LANES):
        group = rows[first : first + LANES]
        table = np.zeros((rows.shape[1], LANES))
        table[:, : len(group)] = group.T
        yield table, len(group)


@helper
def spread(rows: Matrix, first: int, table: Matrix) -> int:
    """Puts the rows from `first` on into the lanes, and returns how many are in use."""
    lanes = min(len(rows) - first, LANES)
    for entry in range(rows.shape[1]):
        for lane in range(lanes):
            table[entry, lane] = rows[first + lane, entry]
    return lanes


class _Lanes(types.Type):
    """Numba's type for a row of a table. It has +, −, * and /."""


_lanes = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: NumbaObject, kind: NumbaObject) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(
    context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
) -> NumbaObject:
    """Of table[row], in a call whose first two arguments are those."""
    table, row = arguments[:2]
    table_type = signature.args[0]
    data = context.make_array(table_type)(context, builder, table).data
    offset = builder.mul(row, cgutils.intp_t(LANES))
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(typing: NumbaObject, table: NumbaObject, row: NumbaObject) -> NumbaObject:
    """table[row]"""

    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> NumbaObject:
        return builder.load(_address(context, builder, signature, arguments), align=_ALIGNMENT)

    return _lanes(table, types.intp), generate


@intrinsic
def store(
    typing: NumbaObject, table: NumbaObject, row: NumbaObject, value: NumbaObject
) -> NumbaObject:
    """table[row] = value"""

    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> None:
        _, _, lanes = arguments
        builder.store(lanes, _address(context, builder, signature, arguments), align=_ALIGNMENT)

    return types.void(table, types.intp, _lanes), generate


@intrinsic
def everywhere(typing: NumbaObject, number: NumbaObject) -> NumbaObject:
    """The number in each lane."""

    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> NumbaObject:
        lanes = _VECTOR(ir.Undefined)
        for lane in range(LANES):
            lanes = builder.insert_element(lanes, arguments[0], cgutils.int32_t(lane))
        return lanes

    return _lanes(types.float64), generate


def _from_llvm(name: str) -> NumbaObject:
    """What generates a call of LLVM's own function of that name, on all the lanes."""

    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> NumbaObject:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, arguments)

    return generate


@intrinsic
def sqrt(typing: NumbaObject, value: NumbaObject) -> NumbaObject:
    return _lanes(_lanes), _from_llvm("sqrt")


@intrinsic
def copysign(typing: NumbaObject, size: NumbaObject, sign: NumbaObject) -> NumbaObject:
    return _lanes(_lanes, _lanes), _from_llvm("copysign")


def _define(operation: Callable[..., object], instruction: str) -> None:
    """Teaches Numba that Python's operation on two `_Lanes` is this instruction of LLVM's."""

    @lower_builtin(operation, _Lanes, _Lanes)
    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> NumbaObject:
        return getattr(builder, instruction)(*arguments)

    @type_callable(operation)
    def result_type(context: NumbaObject) -> NumbaObject:
        return lambda a, b: _lanes if a == b == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
