"""The derivatives of result(d, z) in d[:free], where z may be defined by equations."""

import math
from functools import cached_property, partial
from itertools import permutations

import casadi as ca
import numpy as np

from .._compiled import Array, Matrices, Matrix
from .lanes import LANES, tables
from .local import Local
from .newton import Newton
from .rows import RowFunction, expansion
from .sparse import Pattern, entries_of, symmetric_product
from .tape import Tape


class ExplicitDerivatives:
    """Without a z."""

    def __init__(self, result: ca.Function, free: int) -> None:
        self._d, z = result.sx_in()
        self._result, self._free = result(self._d, z), free
        self._expansions: dict[int, RowFunction] = {}

    def at(self, points: Array, z: Array, order: int) -> Local:
        if order not in self._expansions:
            parts = expansion(self._result, self._d[: self._free], order)
            self._expansions[order] = RowFunction.of([self._d], parts)
        found, results = self._expansions[order](points), self._result.numel()
        by_result = found.reshape(len(points), results, found.shape[1] // results)
        return Local(by_result, partial(self._curvature, points))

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
        self._free, self._newton, w = free, newton, ca.vertcat(d[:free], z)
        self._result = _Terms(result(d, z), [d, z], w)
        self._residual = _Terms(residual(d, z), [d, z], w)

    def at(self, points: Array, z: Array, order: int) -> Local:
        """`z` are the roots."""
        width = sum(self._free**k for k in range(order + 1))
        found, paths = [np.empty((0, self._result.terms.numel(), width))], []
        for at, lanes in tables(points, z):
            paths.append(path := self._path(at, lanes, order) if order else [])
            parts = [self._result.derivative(at, lanes, path[:k]) for k in range(order + 1)]
            found.append(np.concatenate(parts).T[:lanes])
        return Local(np.concatenate(found), partial(self._curvature, points, z, paths))

    def _curvature(
        self, points: Array, z: Array, paths: list[list[Matrices]], weights: Array
    ) -> Array:
        """w′ᵀ·∇²L·w′ for L = weightsᵀ·result − multipliersᵀ·residual, with the multipliers at which
        L has no slope in z."""
        free, size = self._free, z.shape[1]
        found = [np.empty((0, free, free))]
        for (at, lanes), (slopes, *_) in zip(tables(points, z, weights, np.zeros_like(z)), paths):
            self._newton.linearise_at(at, lanes)
            by_z = self._gradient.derivative(at, lanes, [])
            self._newton.jacobian.solve_transposed(by_z[0, free:])
            at[-size:] = by_z[0, free:]
            bent = self._gradient.derivative(at, lanes, [slopes])
            found.append(symmetric_product(slopes, bent).T[:lanes])
        return np.concatenate(found)

    @cached_property
    def _gradient(self) -> "_Terms":
        """∇L"""
        result, residual = self._result, self._residual
        weights = ca.SX.sym("weights", result.terms.numel())
        multipliers = ca.SX.sym("multipliers", residual.terms.numel())
        lagrangian = ca.dot(weights, result.terms) - ca.dot(multipliers, residual.terms)
        arguments = [*result.arguments, weights, multipliers]
        return _Terms(ca.gradient(lagrangian, result.w), arguments, result.w)

    def _path(self, at: Matrix, lanes: int, order: int) -> list[Matrices]:
        """w′, w″, ... as a table of w for each of freeᵏ directions. The residual's k-th derivative
        is zero, and z's k-th enters it only by way of the Jacobian."""
        free, path = self._free, []
        self._newton.linearise_at(at, lanes)
        for k in range(1, order + 1):
            path.append(np.zeros((free**k, self._result.w.numel(), LANES)))
            if k == 1:
                path[0][range(free), range(free)] = 1.0
            self._newton.cancel(self._residual.derivative(at, lanes, path), path[-1])
        return path


class _Terms:
    """Expressions in w. The entries of their sparse Jacobian are `_Terms` again."""

    def __init__(self, terms: ca.SX, arguments: list[ca.SX], w: ca.SX) -> None:
        self.terms, self.arguments, self.w = terms, arguments, w

    @cached_property
    def _tape(self) -> Tape:
        return Tape(ca.Function("terms", self.arguments, [ca.densify(ca.cse(self.terms))]))

    @cached_property
    def _jacobian(self) -> tuple[Pattern, "_Terms"]:
        jacobian = ca.jacobian(self.terms, self.w)
        return Pattern(jacobian.sparsity()), _Terms(entries_of(jacobian), self.arguments, self.w)

    def derivative(self, at: Matrix, lanes: int, path: list[Matrices]) -> Matrices:
        """The k-th along a path w′, ..., w⁽ᵏ⁾, as a table for each direction. The first is J·w′,
        so by Leibniz's rule the k-th is the symmetric part of Σⱼ C(k − 1, j)·J⁽ʲ⁾·w⁽ᵏ⁻ʲ⁾."""
        if not path:
            self._tape.inputs[:] = at[: len(self._tape.inputs)]
            self._tape.run(lanes)
            return self._tape.outputs[None].copy()
        (pattern, entries), order, free = self._jacobian, len(path), len(path[0])
        total = np.zeros((free**order, self.terms.numel(), LANES))
        for j in range(order):
            jacobians = math.comb(order - 1, j) * entries.derivative(at, lanes, path[:j])
            pattern.add_products(jacobians, path[-1 - j], total)
        if order == 1:
            return total
        unfolded = total.reshape(*[free] * order, total[0].size)
        turned = (unfolded.transpose(*axes, order) for axes in permutations(range(order)))
        return np.reshape(sum(turned), total.shape) / math.factorial(order)
