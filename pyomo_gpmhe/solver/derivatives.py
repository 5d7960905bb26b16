"""The derivatives of result(d, z) in d[:free], where z may be defined by equations."""

import math
from functools import cached_property, partial
from itertools import permutations

import casadi as ca
import numpy as np

from .._compiled import Array, Matrices, Matrix
from ..gp.expansions import expansion_width
from .lanes import LANES, tables
from .local import Local
from .newton import Newton
from .rows import RowFunction, expansion
from .sparse import Pattern, entries_of, symmetric_product
from .tape import Tape

# The derivatives w′, w″, ... in d[:free]. The k-th has a table of w for each of freeᵏ directions.
_Path = list[Matrices]


class ExplicitDerivatives:
    """Where there is no z, CasADi differentiates the result as it stands."""

    def __init__(self, result: ca.Function, free: int) -> None:
        self._d, z = result.sx_in()
        self._result = result(self._d, z)
        self._free = free
        self._expansions: dict[int, RowFunction] = {}  # By order.

    def at(self, points: Array, z: Array, order: int) -> Local:
        if order not in self._expansions:
            parts = expansion(self._result, self._d[: self._free], order)
            self._expansions[order] = RowFunction.of([self._d], parts)
        flat = self._expansions[order](points)
        shape = len(points), self._result.numel(), expansion_width(self._free, order)
        return Local(flat.reshape(shape), partial(self._curvature, points))

    def _curvature(self, points: Array, weights: Array) -> Array:
        return self._hessian(points, weights).reshape(len(points), self._free, self._free)

    @cached_property
    def _hessian(self) -> RowFunction:
        weights = ca.SX.sym("weights", self._result.numel())
        hessian, _ = ca.hessian(ca.dot(weights, self._result), self._d[: self._free])
        return RowFunction.of([self._d, weights], hessian)


class ImplicitDerivatives:
    """By the implicit function theorem, with w = [d[:free]; z] and residual(w) = 0.

    Only the equations' own sparse derivatives in w are symbolic. Those of z in d are dense, and
    are numbers from the start.
    """

    def __init__(
        self, result: ca.Function, residual: ca.Function, free: int, newton: Newton
    ) -> None:
        d, z = residual.sx_in()
        w = ca.vertcat(d[:free], z)
        self._free = free
        self._newton = newton
        self._result = _Terms(result(d, z), [d, z], w)
        self._residual = _Terms(residual(d, z), [d, z], w)

    def at(self, points: Array, z: Array, order: int) -> Local:
        """`z` are the roots."""
        width = expansion_width(self._free, order)
        expansions = [np.empty((0, self._result.terms.numel(), width))]  # There may be no points.
        paths = []
        for table, lanes in tables(points, z):
            path = self._path(table, lanes, order)
            by_order = [self._result.derivative(table, lanes, path[:k]) for k in range(order + 1)]
            expansions.append(np.concatenate(by_order).T[:lanes])
            paths.append(path)
        return Local(np.concatenate(expansions), partial(self._curvature, points, z, paths))

    def _path(self, table: Matrix, lanes: int, order: int) -> _Path:
        """Up to that order. The residual's k-th derivative is zero, and z's k-th enters it only by
        way of the Jacobian. So that is the move of z which cancels the rest."""
        if order == 0:
            return []
        free = self._free
        self._newton.linearise_at(table, lanes)
        path: _Path = []
        for k in range(1, order + 1):
            derivative = np.zeros((free**k, self._result.w.numel(), LANES))
            if k == 1:
                derivative[range(free), range(free)] = 1.0  # Of d[:free] in itself.
            path.append(derivative)
            with_z_held = self._residual.derivative(table, lanes, path)
            self._newton.cancel(with_z_held, derivative)
        return path

    def _curvature(self, points: Array, z: Array, paths: list[_Path], weights: Array) -> Array:
        """w′ᵀ·∇²L·w′ for L = weightsᵀ·result − multipliersᵀ·residual, with the multipliers at which
        L has no slope in z."""
        free = self._free
        no_multipliers = np.zeros_like(z)
        multiplier_rows = slice(-z.shape[1], None)
        hessians = [np.empty((0, free, free))]  # There may be no points.
        for (table, lanes), path in zip(tables(points, z, weights, no_multipliers), paths):
            # Jacobianᵀ·multipliers = the slope in z of weightsᵀ·result
            self._newton.linearise_at(table, lanes)
            (gradient,) = self._gradient.derivative(table, lanes, [])
            table[multiplier_rows] = gradient[free:]
            self._newton.jacobian.solve_transposed(table[multiplier_rows])

            slopes = path[0]
            change_of_gradient = self._gradient.derivative(table, lanes, [slopes])  # ∇²L·w′
            hessians.append(symmetric_product(slopes, change_of_gradient).T[:lanes])
        return np.concatenate(hessians)

    @cached_property
    def _gradient(self) -> "_Terms":
        """∇L in w, as a function of [d; z; weights; multipliers]."""
        result, residual = self._result, self._residual
        weights = ca.SX.sym("weights", result.terms.numel())
        multipliers = ca.SX.sym("multipliers", residual.terms.numel())
        lagrangian = ca.dot(weights, result.terms) - ca.dot(multipliers, residual.terms)
        arguments = [*result.arguments, weights, multipliers]
        return _Terms(ca.gradient(lagrangian, result.w), arguments, result.w)


class _Terms:
    """Expressions in w. The entries of their sparse Jacobian are `_Terms` again."""

    def __init__(self, terms: ca.SX, arguments: list[ca.SX], w: ca.SX) -> None:
        self.terms = terms
        self.arguments = arguments
        self.w = w

    @cached_property
    def _tape(self) -> Tape:
        return Tape(ca.Function("terms", self.arguments, [ca.densify(ca.cse(self.terms))]))

    @cached_property
    def _jacobian(self) -> tuple[Pattern, "_Terms"]:
        jacobian = ca.jacobian(self.terms, self.w)
        return Pattern(jacobian.sparsity()), _Terms(entries_of(jacobian), self.arguments, self.w)

    def derivative(self, table: Matrix, lanes: int, path: _Path) -> Matrices:
        """The k-th along a path w′, ..., w⁽ᵏ⁾, as a table for each direction. The first is J·w′,
        so by Leibniz's rule the k-th is the symmetric part of Σⱼ C(k − 1, j)·J⁽ʲ⁾·w⁽ᵏ⁻ʲ⁾.

        `table` begins with the arguments. An empty path gives the values.
        """
        if not path:
            self._tape.set_inputs(table)
            self._tape.run(lanes)
            return self._tape.outputs[None].copy()

        pattern, entries = self._jacobian
        order = len(path)
        free = len(path[0])
        total = np.zeros((free**order, self.terms.numel(), LANES))
        for j in range(order):
            jacobians = math.comb(order - 1, j) * entries.derivative(table, lanes, path[:j])
            pattern.add_products(jacobians, path[order - j - 1], total)
        return _symmetric_part(total, free, order)


def _symmetric_part(derivative: Matrices, free: int, order: int) -> Matrices:
    """The mean over every sequence in which the `order` differentiations can be taken."""
    if order == 1:
        return derivative
    axis_for_each = (free,) * order
    unfolded = derivative.reshape(*axis_for_each, derivative[0].size)
    reordered = (unfolded.transpose(*axes, order) for axes in permutations(range(order)))
    return np.reshape(sum(reordered), derivative.shape) / math.factorial(order)
