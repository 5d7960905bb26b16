"""A function whose intermediate variables may be defined by equations."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compiled import Array
from .derivatives import ExplicitDerivatives, ImplicitDerivatives
from .newton import NO_UNKNOWNS, Newton, Unknowns
from .rows import RowFunction


class Solved(NamedTuple):
    """With a row for each point, which is NaN where no z was found."""

    z: Array
    results: Array


class Implicit:
    """result(d, z), where z solves residual(d, z) = 0 within its bounds. There may be no z."""

    def __init__(
        self, result: ca.Function, residual: ca.Function, start: ca.Function, unknowns: Unknowns
    ) -> None:
        """`start` gives the z for each d from which Newton's method sets out."""
        self.result = result
        self.residual = residual
        self.start = start
        self.unknowns = unknowns
        self._results = RowFunction(result)
        self._starts = RowFunction(start)
        self._derivatives: dict[int, ExplicitDerivatives | ImplicitDerivatives] = {}
        if not self.is_explicit:
            self._newton = Newton(residual, unknowns)

    @classmethod
    def of(
        cls, d: ca.SX, z: ca.SX, *, result: ca.SX, residual: ca.SX, start: ca.SX, unknowns: Unknowns
    ) -> "Implicit":
        return cls(
            ca.Function("result", [d, z], [ca.densify(ca.cse(result))]),
            ca.Function("residual", [d, z], [ca.densify(residual)]),
            ca.Function("start", [d], [ca.densify(start)]),
            unknowns,
        )

    @classmethod
    def explicit(cls, d: ca.SX, result: ca.SX) -> "Implicit":
        nothing = ca.SX(0, 1)
        return cls.of(
            d, z=nothing, result=result, residual=nothing, start=nothing, unknowns=NO_UNKNOWNS
        )

    @property
    def is_explicit(self) -> bool:
        return not len(self.unknowns.size)

    def solve(self, points: Array) -> Solved:
        """Each row of `points` is a d."""
        if self.is_explicit:
            z = np.zeros((len(points), 0))
            return Solved(z, self._results(points, z))

        z = self._newton.roots(points, self.starts(points))
        results = self._results(points, z)
        has_no_root = np.isnan(z[:, 0])
        results[has_no_root] = np.nan
        return Solved(z, results)

    def starts(self, points: Array) -> Array:
        return np.clip(self._starts(points), self.unknowns.lower, self.unknowns.upper)

    def derivatives(self, free: int) -> ExplicitDerivatives | ImplicitDerivatives:
        """Of the result, in d[:free]. They take the z that `solve` gives."""
        if free not in self._derivatives:
            if self.is_explicit:
                self._derivatives[free] = ExplicitDerivatives(self.result, free)
            else:
                self._derivatives[free] = ImplicitDerivatives(
                    self.result, self.residual, free, self._newton
                )
        return self._derivatives[free]

    def __deepcopy__(self, memo: dict) -> "Implicit":
        return self  # Never changed, so cloned blocks share it.

    def __reduce__(self) -> tuple:
        """A copy derives anew, since CasADi's symbols do not pickle."""
        return Implicit, (self.result, self.residual, self.start, self.unknowns)
