"""Pyomo function nodes whose values and derivatives are computed for many calls at once."""

from typing import Any, Protocol

import numpy as np
from pyomo.core.base.external import ExternalFunction, PythonCallbackFunction

from .._compiled import Array
from ..errors import InputError


class Batch(Protocol):
    """Several outputs of the same arguments, of which only the first `free` may be variables."""

    free: int

    def expand(self, points: Array) -> Array:
        """(calls, arguments) -> (calls, outputs, 1 + free + free²): value, gradient, Hessian."""


class BatchOutput:
    """One output of a batch, with the callbacks by which Pyomo evaluates it."""

    def __init__(self, batch: Batch, output: int) -> None:
        self.batch, self.output = batch, output

    def as_function(self) -> Any:
        """Not with one `fgh` callback, which Pyomo's `pprint` fails on."""
        return ExternalFunction(self.value, self.gradient, self.hessian)

    def _expansion(self, arguments: Any) -> Array:
        return self.batch.expand(np.array([arguments], dtype=float))[0, self.output]

    def value(self, *arguments: float) -> float:
        return float(self._expansion(arguments)[0])

    def gradient(self, arguments: Any, fixed: Any) -> list[float]:
        free = self.batch.free
        return self._expansion(arguments)[1 : 1 + free].tolist() + [0.0] * (len(arguments) - free)

    def hessian(self, arguments: Any, fixed: Any) -> list[float]:
        free, size = self.batch.free, len(arguments)
        hessian = np.zeros((size, size))
        hessian[:free, :free] = self._expansion(arguments)[1 + free :].reshape(free, free)
        return hessian[np.tril_indices(size)].tolist()


class _CallbackBatch:
    """A user's Python `ExternalFunction`, called point by point."""

    def __init__(self, function: Any, free: int) -> None:
        self.function, self.free = function, free

    def expand(self, points: Array) -> Array:
        rows, hessian = [], np.zeros((self.free, self.free))
        lower = np.tril_indices(self.free)
        for point in points.tolist():
            value, gradient, packed = self.function.evaluate_fgh([*point, self.function._fcn_id])
            hessian[lower] = hessian.T[lower] = packed[: len(lower[0])]
            rows.append([value, *gradient[: self.free], *hessian.ravel()])
        return np.array(rows)[:, None]


def batch_of(function: Any, arguments: int) -> tuple[Any, Batch, int]:
    """For an `ExternalFunction`: the owner of its batch, the batch, and its output there."""
    if not isinstance(function, PythonCallbackFunction):
        raise InputError(
            f"gpmhe.ipopt cannot call the compiled external function {function.name!r}; write it "
            "as Pyomo expressions, or solve with an ipopt executable."
        )
    if isinstance(own := getattr(function._fcn, "__self__", None), BatchOutput):
        return own.batch, own.batch, own.output
    if function._fgh is None and (function._grad is None or function._hess is None):
        raise InputError(
            f"The external function {function.name!r} has no derivatives; give it a gradient and "
            "a hessian, or an fgh callback."
        )
    return function, _CallbackBatch(function, arguments), 0
