"""Writes a CasADi SX function out as Pyomo expressions."""

import operator
from collections import Counter
from collections.abc import Callable

import casadi as ca
import pyomo.environ as pyo

from .._types import Expression
from ..errors import InputError

_INTRINSIC = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_OPERATIONS: dict[int, Callable[..., Expression]] = {
    **{getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name) for name in _INTRINSIC.split()},
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_FABS: abs,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_LT: lambda a, b: pyo.Expr_if(a < b, 1, 0),
    ca.OP_LE: lambda a, b: pyo.Expr_if(a <= b, 1, 0),
    ca.OP_NOT: lambda a: 1 - a,
    ca.OP_IF_ELSE_ZERO: lambda test, a: pyo.Expr_if(test >= 0.5, a, 0),
    ca.OP_SIGN: lambda a: pyo.Expr_if(a >= 0, 1, -1),
}


def to_pyomo(
    function: ca.Function,
    arguments: list[list[Expression]],
    named: Callable[[Expression], Expression],
) -> list[list[Expression]]:
    """The entries of each dense result. `named` wraps whatever is used more than once."""
    writer: dict[int, int] = {}  # CasADi reuses its registers; this is who wrote each one last.
    operands: list[list[int]] = []
    for k in range(function.n_instructions()):
        code, reads = function.instruction_id(k), function.instruction_input(k)
        operands.append([] if code in (ca.OP_CONST, ca.OP_INPUT) else [writer[i] for i in reads])
        if code != ca.OP_OUTPUT:
            writer[function.instruction_output(k)[0]] = k
    uses = Counter(k for each in operands for k in each)
    values: dict[int, Expression] = {}
    results: list[list[Expression]] = [[0.0] * function.nnz_out(i) for i in range(function.n_out())]
    for k, reads in enumerate(operands):
        code = function.instruction_id(k)
        if code == ca.OP_CONST:
            values[k] = function.instruction_constant(k)
        elif code == ca.OP_INPUT:
            which, entry = function.instruction_input(k)
            values[k] = arguments[which][entry]
        elif code == ca.OP_OUTPUT:
            which, entry = function.instruction_output(k)
            results[which][entry] = values[reads[0]]
        elif code in _OPERATIONS:
            value = _OPERATIONS[code](*(values[i] for i in reads))
            values[k] = named(value) if uses[k] > 1 else value
        else:
            raise InputError(
                "The physics uses an operation, such as min or max, that has no algebraic form; "
                "build the block with form='vectorized'."
            )
    return results
