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
    operands = _operands(function)
    uses: Counter[int] = Counter()
    for each in operands:
        uses.update(each)

    values: dict[int, Expression] = {}  # By instruction.
    results: list[list[Expression]] = [[0.0] * function.nnz_out(i) for i in range(function.n_out())]
    for k, reads in enumerate(operands):
        operation = function.instruction_id(k)
        if operation == ca.OP_CONST:
            values[k] = function.instruction_constant(k)
        elif operation == ca.OP_INPUT:
            argument, entry = function.instruction_input(k)
            values[k] = arguments[argument][entry]
        elif operation == ca.OP_OUTPUT:
            result, entry = function.instruction_output(k)
            results[result][entry] = values[reads[0]]
        elif operation in _OPERATIONS:
            value = _OPERATIONS[operation](*(values[i] for i in reads))
            values[k] = named(value) if uses[k] > 1 else value
        else:
            raise InputError(
                "The physics uses an operation, such as min or max, that has no algebraic form; "
                "build the block with form='vectorized'."
            )
    return results


def _operands(function: ca.Function) -> list[list[int]]:
    """For each instruction, the earlier ones whose values it reads."""
    last_writer: dict[int, int] = {}  # Of each register, since CasADi reuses them.
    operands: list[list[int]] = []
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        if operation in (ca.OP_CONST, ca.OP_INPUT):
            operands.append([])
        else:
            operands.append([last_writer[register] for register in function.instruction_input(k)])
        if operation != ca.OP_OUTPUT:
            (register,) = function.instruction_output(k)
            last_writer[register] = k
    return operands
