"""Runs the instructions of a CasADi function at many points at once.

CasADi's own interpreter spends most of its time on finding out what to do next. Here that is done
once for all the lanes.
"""

import math

import casadi as ca
import numpy as np

from .._compiled import IndexTable, Matrix, Struct, Vector, compiled, helper
from .lanes import LANES, everywhere, load, spread, store

# The columns of an instruction. Its target and its operands are registers, or else the place of an
# input, an output or a constant. A single operand is there twice.
_OPERATION, _TARGET, _FIRST, _SECOND = range(4)


class Tape(Struct):
    """An SX function with one result. Its arguments are taken as one vector."""

    inputs: Matrix  # A table.
    outputs: Matrix  # Likewise.
    _instructions: IndexTable  # A row for each.
    _constants: Vector
    _registers: Matrix

    def __init__(self, function: ca.Function) -> None:
        self._instructions, self._constants = _instructions_of(function)
        self.inputs = np.zeros((function.nnz_in(), LANES))
        self.outputs = np.zeros((function.nnz_out(0), LANES))
        self._registers = np.zeros((function.sz_w(), LANES))

    def set_inputs(self, table: Matrix) -> None:
        """From a table that begins with them."""
        self.inputs[:] = table[: len(self.inputs)]

    @compiled
    def run_on_rows(self, arguments: Matrix, results: Matrix) -> None:
        """Both have a row for each point."""
        for first in range(0, len(arguments), LANES):
            lanes = spread(arguments, first, self.inputs)
            self.run(lanes)
            for lane in range(lanes):
                for entry in range(len(self.outputs)):
                    results[first + lane, entry] = self.outputs[entry, lane]

    @compiled
    def run(self, lanes: int) -> None:
        """From `inputs` to `outputs`, of which only the first `lanes` count."""
        work, instructions = self._registers, self._instructions
        for k in range(len(instructions)):
            operation, target = instructions[k, _OPERATION], instructions[k, _TARGET]
            a, b = instructions[k, _FIRST], instructions[k, _SECOND]
            if operation == ca.OP_MUL or operation == ca.OP_SQ:
                store(work, target, load(work, a) * load(work, b))
            elif operation == ca.OP_ADD or operation == ca.OP_TWICE:
                store(work, target, load(work, a) + load(work, b))
            elif operation == ca.OP_SUB:
                store(work, target, load(work, a) - load(work, b))
            elif operation == ca.OP_DIV:
                store(work, target, load(work, a) / load(work, b))
            elif operation == ca.OP_NEG:
                store(work, target, everywhere(-1.0) * load(work, a))
            elif operation == ca.OP_CONST:
                store(work, target, everywhere(self._constants[a]))
            elif operation == ca.OP_INPUT:
                store(work, target, load(self.inputs, a))
            elif operation == ca.OP_OUTPUT:
                store(self.outputs, target, load(work, a))
            else:
                for lane in range(lanes):
                    work[target, lane] = _apply(operation, work[a, lane], work[b, lane])


def _instructions_of(function: ca.Function) -> tuple[IndexTable, Vector]:
    """And the constants that they refer to."""
    sizes = [function.nnz_in(i) for i in range(function.n_in())]
    argument_starts = np.cumsum([0, *sizes]).tolist()

    instructions = np.empty((function.n_instructions(), 4), int)
    constants: list[float] = []
    for k in range(len(instructions)):
        operation = function.instruction_id(k)
        operands = function.instruction_input(k)
        if operation == ca.OP_CONST:
            operands = [len(constants)]
            constants.append(function.instruction_constant(k))
        elif operation == ca.OP_INPUT:
            argument, entry = operands
            operands = [argument_starts[argument] + entry]
        target = function.instruction_output(k)[-1]  # An output has its result's number first.
        instructions[k] = operation, target, operands[0], operands[-1]
    return instructions, np.array(constants)


@helper
def _apply(operation: int, a: float, b: float) -> float:
    """The rarer operations that Pyomo's expressions and their derivatives come to."""
    match operation:
        case ca.OP_INV:
            return 1 / a
        case ca.OP_SQRT:
            return math.sqrt(a)
        case ca.OP_POW | ca.OP_CONSTPOW:
            return a**b
        case ca.OP_EXP:
            return math.exp(a)
        case ca.OP_LOG:
            return math.log(a)
        case ca.OP_SIN:
            return math.sin(a)
        case ca.OP_COS:
            return math.cos(a)
        case ca.OP_TAN:
            return math.tan(a)
        case ca.OP_ASIN:
            return math.asin(a)
        case ca.OP_ACOS:
            return math.acos(a)
        case ca.OP_ATAN:
            return math.atan(a)
        case ca.OP_SINH:
            return math.sinh(a)
        case ca.OP_COSH:
            return math.cosh(a)
        case ca.OP_TANH:
            return math.tanh(a)
        case ca.OP_ASINH:
            return math.asinh(a)
        case ca.OP_ACOSH:
            return math.acosh(a)
        case ca.OP_ATANH:
            return math.atanh(a)
        case ca.OP_FLOOR:
            return np.floor(a)
        case ca.OP_CEIL:
            return np.ceil(a)
        case ca.OP_FABS:
            return abs(a)
        case ca.OP_SIGN:
            if a < 0:
                return -1.0
            return 1.0 if a > 0 else a  # Zero and NaN stay as they are.
        case ca.OP_FMIN:
            return a if a < b or math.isnan(b) else b
        case ca.OP_FMAX:
            return a if a > b or math.isnan(b) else b
        case ca.OP_LT:
            return a < b
        case ca.OP_LE:
            return a <= b
        case ca.OP_EQ:
            return a == b
        case ca.OP_NE:
            return a != b
        case ca.OP_NOT:
            return a == 0
        case ca.OP_AND:
            return a != 0 and b != 0
        case ca.OP_OR:
            return a != 0 or b != 0
        case ca.OP_IF_ELSE_ZERO:
            return b if a != 0 else 0.0
    raise NotImplementedError("CasADi has an operation that is new to gpmhe.")
