"""Pyomo function nodes whose values and derivatives are computed for many calls at once."""

from typing import Protocol

import numpy as np
from pyomo.core.base.external import ExternalFunction, PythonCallbackFunction

from .._compiled import Array
from .._types import PyomoObject
from ..errors import InputError
from .local import Local


class Batch(Protocol):
    """Several outputs of the same arguments, of which only the first `free` may be variables."""

    free: int

    def at(self, points: Array) -> Local:
        """To first order. `points` has the arguments of each call."""


class BatchOutput:
    """One output of a batch, with the callbacks by which Pyomo evaluates it."""

    def __init__(self, batch: Batch, output: int) -> None:
        self.batch, self.output = batch, output

    def as_function(self) -> PyomoObject:
        """Not with one `fgh` callback, which Pyomo's `pprint` fails on."""
        return ExternalFunction(self.value, self.gradient, self.hessian)

    def _at(self, arguments: PyomoObject) -> Local:
        return self.batch.at(np.array([arguments], dtype=float))

    def value(self, *arguments: float) -> float:
        return float(self._at(arguments).expansion[0, self.output, 0])

    def gradient(self, arguments: PyomoObject, fixed: PyomoObject) -> list[float]:
        slopes = self._at(arguments).expansion[0, self.output, 1:].tolist()
        return slopes + [0.0] * (len(arguments) - len(slopes))

    def hessian(self, arguments: PyomoObject, fixed: PyomoObject) -> list[float]:
        local, free, size = self._at(arguments), self.batch.free, len(arguments)
        hessian, outputs = np.zeros((size, size)), local.expansion.shape[1]
        hessian[:free, :free] = local.curvature(np.eye(1, outputs, self.output))[0]
        return hessian[np.tril_indices(size)].tolist()


class _CallbackBatch:
    """A user's Python `ExternalFunction`, called point by point."""

    def __init__(self, function: PyomoObject, free: int) -> None:
        self.function, self.free = function, free

    def at(self, points: Array) -> Local:
        rows, hessian = [], np.zeros((self.free, self.free))
        lower = np.tril_indices(self.free)
        for point in points.tolist():
            value, gradient, packed = self.function.evaluate_fgh([*point, self.function._fcn_id])
            hessian[lower] = hessian.T[lower] = packed[: len(lower[0])]
            rows.append([value, *gradient[: self.free], *hessian.ravel()])
        return Local.of(np.array(rows)[:, None], self.free)


def batch_of(function: PyomoObject, arguments: int) -> tuple[PyomoObject, Batch, int]:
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
