"""Pyomo function nodes whose values and derivatives are computed for many calls at once."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from pyomo.core.base.external import ExternalFunction, PythonCallbackFunction

from .._compiled import Array
from .._types import PyomoObject
from ..errors import InputError
from ..gp.expansions import VALUE, slices_for
from .local import Local


class Batch(Protocol):
    """Several outputs of the same arguments, of which only the first `free` may be variables."""

    free: int

    def at(self, points: Array) -> Local:
        """To first order. `points` has the arguments of each call."""


class BatchOutput:
    """One output of a batch, with the callbacks by which Pyomo evaluates it."""

    def __init__(self, batch: Batch, output: int) -> None:
        self.batch = batch
        self.output = output

    def as_function(self) -> PyomoObject:
        """Not with one `fgh` callback, which Pyomo's `pprint` fails on."""
        return ExternalFunction(self.value, self.gradient, self.hessian)

    def _at(self, arguments: Sequence[float]) -> Local:
        return self.batch.at(np.array([arguments], dtype=float))

    def _expansion(self, arguments: Sequence[float]) -> Array:
        return self._at(arguments).expansion[0, self.output]

    def value(self, *arguments: float) -> float:
        return float(self._expansion(arguments)[VALUE])

    def gradient(self, arguments: Sequence[float], fixed: PyomoObject) -> list[float]:
        free = self.batch.free
        gradient = np.zeros(len(arguments))
        gradient[:free] = self._expansion(arguments)[slices_for(free).gradient]
        return gradient.tolist()

    def hessian(self, arguments: Sequence[float], fixed: PyomoObject) -> list[float]:
        """Its lower triangle, row by row."""
        local = self._at(arguments)
        weights = np.zeros(local.expansion.shape[:2])
        weights[0, self.output] = 1.0

        free, size = self.batch.free, len(arguments)
        hessian = np.zeros((size, size))
        hessian[:free, :free] = local.curvature(weights)[0]
        return hessian[np.tril_indices(size)].tolist()


class _CallbackBatch:
    """A user's Python `ExternalFunction`, called point by point."""

    def __init__(self, function: PyomoObject, free: int) -> None:
        self.function = function
        self.free = free

    def at(self, points: Array) -> Local:
        rows, columns = np.tril_indices(self.free)
        hessian = np.zeros((self.free, self.free))
        expansions = []
        for point in points.tolist():
            # Pyomo passes the function's id as a last argument, whose derivatives are cut off.
            value, gradient, packed = self.function.evaluate_fgh([*point, self.function._fcn_id])
            triangle = packed[: len(rows)]
            hessian[rows, columns] = triangle
            hessian[columns, rows] = triangle
            expansions.append([value, *gradient[: self.free], *hessian.ravel()])
        with_one_output = np.array(expansions)[:, None]
        return Local.of(with_one_output, self.free)


class Source(NamedTuple):
    """Where the numbers of an `ExternalFunction` come from."""

    owner: object  # Functions with the same owner share one batch.
    batch: Batch
    output: int


def source_of(function: PyomoObject, arguments: int) -> Source:
    if not isinstance(function, PythonCallbackFunction):
        raise InputError(
            f"gpmhe.ipopt cannot call the compiled external function {function.name!r}; write it "
            "as Pyomo expressions, or solve with an ipopt executable."
        )

    bound_to = getattr(function._fcn, "__self__", None)
    if isinstance(bound_to, BatchOutput):
        return Source(owner=bound_to.batch, batch=bound_to.batch, output=bound_to.output)

    if function._fgh is None and (function._grad is None or function._hess is None):
        raise InputError(
            f"The external function {function.name!r} has no derivatives; give it a gradient and "
            "a hessian, or an fgh callback."
        )
    return Source(owner=function, batch=_CallbackBatch(function, arguments), output=0)
