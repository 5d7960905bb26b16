"""A function whose intermediate variables may be defined by equations."""

import casadi as ca
import numpy as np

from .._compiled import Array
from .derivatives import ExplicitDerivatives, ImplicitDerivatives
from .newton import NO_UNKNOWNS, Newton, Unknowns
from .rows import RowFunction


class Implicit:
    """result(d, z), where z solves residual(d, z) = 0 within its bounds. There may be no z."""

    def __init__(
        self, result: ca.Function, residual: ca.Function, start: ca.Function, unknowns: Unknowns
    ) -> None:
        """`start` gives the z for each d from which Newton's method sets out."""
        self.result, self.residual, self.start, self.unknowns = result, residual, start, unknowns
        self._results, self._starts = RowFunction(result), RowFunction(start)
        self._derivatives: dict[int, ExplicitDerivatives | ImplicitDerivatives] = {}
        if not self.is_explicit:
            self._newton = Newton(residual, unknowns)

    @classmethod
    def of(
        cls, d: ca.SX, z: ca.SX, result: ca.SX, residual: ca.SX, start: ca.SX, unknowns: Unknowns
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
        return cls.of(d, nothing, result, nothing, nothing, NO_UNKNOWNS)

    @property
    def is_explicit(self) -> bool:
        return not len(self.unknowns.size)

    def solve(self, points: Array) -> tuple[Array, Array]:
        """z and the result for each row of d, or NaN where no z was found."""
        if self.is_explicit:
            z = np.zeros((len(points), 0))
            return z, self._results(points, z)
        z = self._newton.roots(points, self.starts(points))
        results = self._results(points, z)
        results[np.isnan(z[:, 0])] = np.nan
        return z, results

    def starts(self, points: Array) -> Array:
        return np.clip(self._starts(points), self.unknowns.lower, self.unknowns.upper)

    def derivatives(self, free: int) -> ExplicitDerivatives | ImplicitDerivatives:
        """Of the result, in d[:free]. They take the z that `solve` gives."""
        if free not in self._derivatives:
            self._derivatives[free] = (
                ExplicitDerivatives(self.result, free)
                if self.is_explicit
                else ImplicitDerivatives(self.result, self.residual, free, self._newton)
            )
        return self._derivatives[free]

    def __deepcopy__(self, memo: dict) -> "Implicit":
        return self  # Never changed, so cloned blocks share it.

    def __reduce__(self) -> tuple:
        """A copy derives anew, since CasADi's symbols do not pickle."""
        return Implicit, (self.result, self.residual, self.start, self.unknowns)
