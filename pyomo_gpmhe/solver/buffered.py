"""A CasADi function that reads and writes NumPy arrays in place, without SWIG's conversions."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compiled import Array


class Input(NamedTuple):
    """Symbols, and the array that holds their numbers. Write into it, and never replace it."""

    symbols: ca.SX
    numbers: Array

    @classmethod
    def of(cls, symbols: ca.SX) -> "Input":
        return cls(symbols, np.zeros(symbols.nnz()))


class Buffered:
    """`evaluate()` writes the entries of each result into its array in `outputs`."""

    def __init__(self, inputs: list[Input], results: list[ca.SX]) -> None:
        self.outputs = [np.zeros(each.nnz()) for each in results]
        # The buffer has only the addresses of these two, so they are held here.
        self._inputs = inputs
        self._function = ca.Function("f", [each.symbols for each in inputs], results)

        self._buffer, self.evaluate = self._function.buffer()
        for i, each in enumerate(inputs):
            self._buffer.set_arg(i, each.numbers.data)
        for i, output in enumerate(self.outputs):
            self._buffer.set_res(i, output.data)
