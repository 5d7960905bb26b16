"""CasADi functions on the rows of a NumPy array."""

import casadi as ca
import numpy as np

from .._compiled import Array
from .tape import Tape


class RowFunction:
    """An SX function of vectors with one dense result."""

    def __init__(self, function: ca.Function) -> None:
        self._tape = Tape(function)

    @classmethod
    def of(cls, arguments: list[ca.SX], result: ca.SX) -> "RowFunction":
        return cls(ca.Function("rows", arguments, [ca.densify(ca.vec(result))]))

    def __call__(self, *parts: Array) -> Array:
        """Takes an array for each argument. Those and the result have a row for each point."""
        arguments = np.ascontiguousarray(np.concatenate(parts, axis=1), float)
        assert arguments.shape[1] == len(self._tape.inputs)
        results = np.empty((len(arguments), len(self._tape.outputs)))
        self._tape.run_on_rows(arguments, results)
        return results


def expansion(values: ca.SX, variables: ca.SX, order: int) -> ca.SX:
    """A column for each of the values, with its derivatives laid out as in `expansions`."""
    by_order = [values.T]
    derivatives = values
    for _ in range(order):
        derivatives = ca.vec(ca.jacobian(derivatives, variables).T)
        by_order.append(ca.reshape(derivatives, -1, values.numel()))
    return ca.vertcat(*by_order)
