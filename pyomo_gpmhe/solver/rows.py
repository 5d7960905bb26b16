"""CasADi functions on the rows of a NumPy array."""

import casadi as ca
import numpy as np

from .._compiled import Array
from .._types import Expression
from .tape import Tape


class RowFunction:
    """An SX function of vectors with one dense result."""

    def __init__(self, function: ca.Function) -> None:
        self.tape = Tape(function)

    @classmethod
    def of(cls, arguments: list, result: ca.SX) -> "RowFunction":
        return cls(ca.Function("rows", arguments, [ca.densify(ca.vec(result))]))

    def __call__(self, *parts: Array) -> Array:
        arguments = np.ascontiguousarray(np.concatenate(parts, axis=1), float)
        assert arguments.shape[1] == len(self.tape.inputs)
        results = np.empty((len(arguments), len(self.tape.outputs)))
        self.tape.run_on_rows(arguments, results)
        return results


def expansion(values: Expression, variables: Expression, order: int) -> Expression:
    """A column for each of the values, with its derivatives laid out as in `gp.derivatives`."""
    parts, part = [values.T], values
    for _ in range(order):
        part = ca.vec(ca.jacobian(part, variables).T)
        parts.append(ca.reshape(part, -1, values.numel()))
    return ca.vertcat(*parts)
