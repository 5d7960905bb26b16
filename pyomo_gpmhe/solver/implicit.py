"""A function whose intermediate variables may be defined by equations."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compiled import Array
from .rows import RowFunction, expansion

_TOLERANCE = 1e-9  # On Newton's step, as a share of each unknown's size.
_ITERATIONS, _RETREATS = 60, 4
_SHORT_OF_LIMIT = 1e-3  # The share of the way that is left, when a step would go beyond a limit.


class Unknowns(NamedTuple):
    """Arrays over the intermediate variables."""

    size: Array
    lower: Array
    upper: Array
    # Rate laws bend at zero, and beyond it have roots that no plant reaches. So these slow down
    # before they change their sign.
    is_amount: np.ndarray


NO_UNKNOWNS = Unknowns(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool))


class Implicit:
    """result(d, z), where z solves residual(d, z) = 0 within its bounds. There may be no z."""

    def __init__(
        self, result: ca.Function, residual: ca.Function, start: ca.Function, unknowns: Unknowns
    ) -> None:
        """`start` gives the z for each d from which Newton's method sets out."""
        self.result, self.residual, self.unknowns = result, residual, unknowns
        self._results, self._starts = RowFunction(result), RowFunction(start)
        self._expansions: dict[tuple[int, int], RowFunction] = {}
        if len(unknowns.size):
            d, z = ca.MX.sym("d", result.numel_in(0)), ca.MX.sym("z", len(unknowns.size))
            values, slopes = residual.factory("newton", ["i0", "i1"], ["o0", "jac:o0:i1"])(d, z)
            sizes = ca.diag(ca.DM(unknowns.size))
            step = -sizes @ ca.solve(slopes @ sizes, values, "qr", {"eps": 0.0})
            self._newton = RowFunction.of([d, z], ca.vertcat(ca.sumsqr(values), step))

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
        z = self._roots(points)
        results = self._results(points, z)
        results[np.isnan(z[:, 0])] = np.nan
        return z, results

    def starts(self, points: Array) -> Array:
        return np.clip(self._starts(points), self.unknowns.lower, self.unknowns.upper)

    def expand(self, points: Array, z: Array, free: int, order: int) -> Array:
        """The result's expansions in d[:free], as (points, results, width). `z` is from `solve`."""
        if (free, order) not in self._expansions:
            self._expansions[free, order] = self._expansion(free, order)
        found = self._expansions[free, order](points, z)
        results = self.result.numel_out(0)
        return found.reshape(len(points), results, found.shape[1] // results)

    def __deepcopy__(self, memo: dict) -> "Implicit":
        return self  # Never changed, so cloned blocks share it.

    def _expansion(self, free: int, order: int) -> RowFunction:
        symbol = ca.SX.sym if self.is_explicit else ca.MX.sym
        varied, rest = symbol("d", free), symbol("rest", self.result.numel_in(0) - free)
        d, z = ca.vertcat(varied, rest), symbol("z", len(self.unknowns.size))
        root = z
        if not self.is_explicit:
            # This solver starts at the root. It is here for its implicit derivatives.
            at, unknown = self.residual.sx_in()
            equations = ca.Function("g", [unknown, at], [self.residual(at, unknown)])
            quiet = {"error_on_fail": False, "show_eval_warnings": False}
            options = {"abstol": 1e-8, "max_iter": 2, "linear_solver_options": {"eps": 0.0}}
            root = ca.rootfinder("root", "newton", equations, options | quiet)(z, d)
        return RowFunction.of([d, z], expansion(self.result(d, root), varied, order))

    def _roots(self, points: Array) -> Array:
        z, roots = self.starts(points), np.full((len(points), len(self.unknowns.size)), np.nan)
        rows: np.ndarray = np.arange(len(points))
        last_z = z
        last_misfit, retreats = np.full(len(points), np.inf), np.zeros(len(points))
        for _ in range(_ITERATIONS):
            found = self._newton(points[rows], z)
            misfit, step = found[:, 0], found[:, 1:]
            is_small = np.abs(step) <= _TOLERANCE * (self.unknowns.size + np.abs(z))
            solved, is_defined = is_small.all(axis=1), np.isfinite(found).all(axis=1)
            moved = self._within_limits(z, step)
            roots[rows[solved]] = moved[solved]
            retreat = ~is_defined | ((misfit > last_misfit) & (retreats < _RETREATS))
            z, last_z = (
                np.where(retreat[:, None], (z + last_z) / 2, moved),
                np.where(retreat[:, None], last_z, z),
            )
            last_misfit = np.where(retreat, last_misfit, misfit)
            retreats = np.where(retreat, retreats + 1, 0)
            is_stuck = (np.abs(z - last_z) <= 1e-3 * _TOLERANCE * self.unknowns.size).all(axis=1)
            if not (going := ~solved & ~is_stuck).any():
                break
            rows, z, last_z = rows[going], z[going], last_z[going]
            last_misfit, retreats = last_misfit[going], retreats[going]
        return roots

    def _within_limits(self, z: Array, step: Array) -> Array:
        size, lower, upper, is_amount = self.unknowns
        floor = np.where(is_amount & (z > _TOLERANCE * size), np.maximum(lower, 0.0), lower)
        moved = z + step
        limited = np.clip(moved, floor, upper)
        return np.where(limited == moved, moved, limited + _SHORT_OF_LIMIT * (z - limited))
