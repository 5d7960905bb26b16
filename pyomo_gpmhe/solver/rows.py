"""CasADi functions on the rows of a NumPy array."""

from typing import Any

import casadi as ca
import numpy as np

from .._compiled import Array


class RowFunction:
    """A function of vectors with one dense result. CasADi's own conversions would cost more than
    most such functions do."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._result = np.zeros(function.nnz_out(0))
        for i, array in enumerate(self._arguments):
            self._buffer.set_arg(i, memoryview(array))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(self._result))  # type: ignore[arg-type]

    @classmethod
    def of(cls, arguments: list, result: ca.SX | ca.MX) -> "RowFunction":
        return cls(ca.Function("rows", arguments, [ca.densify(ca.vec(result))]))

    def __call__(self, *tables: Array) -> Array:
        results = np.empty((len(tables[0]), len(self._result)))
        for i in range(len(results)):
            for argument, table in zip(self._arguments, tables):
                argument[:] = table[i]
            self._evaluate()
            results[i] = np.nan if self._buffer.ret() else self._result
        return results

    def __reduce__(self) -> tuple:
        return RowFunction, (self.function,)


def expansion(values: Any, variables: Any, order: int) -> Any:
    """A column for each of the values, with its derivatives laid out as in `gp.derivatives`."""
    parts, part = [values.T], values
    for _ in range(order):
        part = ca.vec(ca.jacobian(part, variables).T)
        parts.append(ca.reshape(part, -1, values.numel()))
    return ca.vertcat(*parts)
