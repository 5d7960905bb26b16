"""Formulas for one step of differential equations, in CasADi's symbols."""

from collections.abc import Callable

import casadi as ca
import numpy as np

Rates = Callable[[ca.SX], ca.SX]  # states -> their change per second
Integrator = Callable[[Rates, ca.SX, ca.SX], ca.SX]  # (rates, states, seconds) -> states


def runge_kutta(rates: Rates, x: ca.SX, h: ca.SX) -> ca.SX:
    """The classical method, of fourth order."""
    k1 = rates(x)
    k2 = rates(x + h / 2 * k1)
    k3 = rates(x + h / 2 * k2)
    k4 = rates(x + h * k3)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def rosenbrock(rates: Rates, x: ca.SX, h: ca.SX) -> ca.SX:
    """RODAS3, of Sandu et al., "Benchmarking stiff ODE solvers for atmospheric chemistry problems
    II". It is L-stable and of third order, and keeps every total that the rates keep."""
    solve = _SparseLu(2 * ca.SX.eye(x.numel()) - h * _jacobian(rates, x)).solve
    change = h * rates(x)
    k1 = solve(change)
    k2 = solve(change + 4 * k1)
    k3 = solve(h * rates(x + 2 * k1) + k1 - k2)
    k4 = solve(h * rates(x + 2 * k1 + k3) + k1 - k2 - 8 / 3 * k3)
    return x + 2 * k1 + k3 + k4


def repeated(integrate: Integrator, times: int) -> Integrator:
    """The same method, in that many equal substeps."""

    def in_substeps(rates: Rates, x: ca.SX, seconds: ca.SX) -> ca.SX:
        for _ in range(times):
            x = integrate(rates, x, seconds / times)
        return x

    return in_substeps


def fastest_rate(rates: Rates, x: ca.SX) -> ca.SX:
    """About the Jacobian's largest eigenvalue, from trace(J⁴) = Σλ⁴, whatever the states' units."""
    square = ca.mpower(_jacobian(rates, x), 2)
    trace = ca.dot(square, square.T)
    return ca.fabs(trace) ** 0.25


def _jacobian(rates: Rates, x: ca.SX) -> ca.SX:
    """`x` may be an expression, whereas CasADi differentiates only in symbols."""
    anywhere = ca.SX.sym("x", x.numel())
    return ca.substitute(ca.jacobian(rates(anywhere), anywhere), anywhere, x)


class _SparseLu:
    """A matrix as its sparse factors L·U. Its inverse would be dense.

    The pivots are on the diagonal, whatever the states' units. A bad one needs a state that grows
    on the scale of the step, and then the step's check asks for a shorter one.
    """

    def __init__(self, matrix: ca.SX) -> None:
        links = matrix.sparsity()
        self._order = (links + links.T).amd()  # It keeps the factors sparse.
        self._lower: list[ca.SX] = []  # The columns of L, below the diagonal.
        self._upper: list[ca.SX] = []  # The rows of U, from the diagonal on.

        rest = matrix[self._order, self._order]
        for _ in range(matrix.size1()):
            multiples = rest[1:, :1] / rest[0, 0]
            self._lower.append(multiples)
            self._upper.append(rest[0, :])
            rest = rest[1:, 1:] - multiples @ rest[:1, 1:]

    def solve(self, vector: ca.SX) -> ca.SX:
        """matrix⁻¹·vector"""
        last = len(self._order) - 1
        x = ca.densify(vector[self._order])
        for k in range(last):
            x[k + 1 :] -= self._lower[k] * x[k]

        x[last] /= self._upper[last]
        for k in reversed(range(last)):
            pivot, beyond = self._upper[k][0], self._upper[k][:, 1:]
            x[k] = (x[k] - beyond @ x[k + 1 :]) / pivot
        return x[np.argsort(self._order).tolist()]
