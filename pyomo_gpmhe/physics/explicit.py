"""Physics that gives its next states, or its rates, outright."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._compiled import Array
from ..solver.implicit import Implicit
from ..solver.rows import RowFunction
from .stepping import Layout, Method

Rates = Callable[[ca.SX], ca.SX]
Integrator = Callable[[Rates, ca.SX, ca.SX], ca.SX]  # (rates, states, seconds) -> states
_STIFF = 1.0  # Time constants in one substep of Runge-Kutta.
_ALMOST_ZERO, _PROBE = 1e-30, 1e-6


@dataclass(frozen=True)
class Discrete:
    function: ca.Function  # [states; inputs; parameters] -> [next states; outputs]

    def plain(self, layout: Layout) -> Method:
        d, share = layout.symbols()
        return Method(Implicit.explicit(ca.vertcat(d, share), self.function(layout.arguments(d))))

    def careful(self, layout: Layout, plain: Method) -> None:
        return None

    def stable(self, layout: Layout) -> None:
        return None

    def failure(self) -> str:
        return "its equations are not defined there; check them, and their units"


@dataclass(frozen=True)
class Ode:
    function: ca.Function  # [states; inputs; parameters] -> [rates; outputs]
    seconds: float
    substeps: int
    amounts: list[int]  # The states that have no rates below zero, as under a square root.

    def plain(self, layout: Layout) -> Method:
        return self._method(layout, _repeated(_runge_kutta, self.substeps), [], is_stable=False)

    def careful(self, layout: Layout, plain: Method) -> Method:
        return self._method(layout, _rosenbrock, self.amounts)

    def stable(self, layout: Layout) -> Method:
        return self._method(layout, _repeated(_rosenbrock, self.substeps), [])

    def failure(self) -> str:
        return (
            "its rates are not defined along the way, run off to infinity, or are too fast to "
            "follow; check the equations, and that the rates are per second"
        )

    def _method(
        self, layout: Layout, integrate: Integrator, floored: list[int], is_stable: bool = True
    ) -> Method:
        d, share = layout.symbols()
        x, n = d[layout.positions], len(layout.positions)

        def above_zero(states: ca.SX) -> ca.SX:
            entries = enumerate(ca.vertsplit(states))
            return ca.vertcat(
                *(ca.fmax(s, _ALMOST_ZERO) if i in floored else s for i, s in entries)
            )

        def rates(states: ca.SX) -> ca.SX:
            return self.function(layout.at(d, above_zero(states)))[:n]

        seconds, at = share * self.seconds, ca.vertcat(d, share)
        outputs = self.function(layout.at(d, above_zero(x)))[n:, :]
        halves = _not_through_zero(rates, x, _repeated(integrate, 2)(rates, x, seconds))
        if not is_stable:  # It may hit the slow course, and still have the wrong slopes about it.
            is_stiff = _fastest_rate(rates, x) * seconds > _STIFF * self.substeps
            halves = ca.if_else(is_stiff, np.nan, halves)
        return Method(
            Implicit.explicit(at, ca.vertcat(integrate(rates, x, seconds), outputs)),
            RowFunction.of([at], ca.cse(halves)),
            is_stable,
        )


def amounts_in(function: ca.Function, states: int, parameters: Array) -> list[int]:
    """See `Ode.amounts`."""
    usual = np.r_[np.ones(function.numel_in(0) - len(parameters)), parameters]

    def is_defined(state: int, value: float) -> np.ndarray:
        point = np.where(np.arange(len(usual)) == state, value, usual)
        return np.asarray(np.isfinite(function(point).full()))

    return [i for i in range(states) if (is_defined(i, _PROBE) & ~is_defined(i, -_PROBE)).any()]


def _not_through_zero(rates: Rates, before: ca.SX, after: ca.SX) -> ca.SX:
    """A state cannot fall through zero if it does not fall at zero. A long step may jump over that
    point, as over the bend of a Monod law, and so may its halves. Then this shows the error."""
    found = ca.SX(after)
    for i in range(before.numel()):
        at_zero = ca.SX(before)
        at_zero[i] = 0
        has_jumped = (before[i] >= 0) * (after[i] < 0) * (rates(at_zero)[i] >= 0)
        found[i] = ca.if_else(has_jumped, 0, after[i])
    return found


def _jacobian(rates: Rates, x: ca.SX) -> ca.SX:
    anywhere = ca.SX.sym("x", x.numel())
    return ca.substitute(ca.jacobian(rates(anywhere), anywhere), anywhere, x)


def _fastest_rate(rates: Rates, x: ca.SX) -> ca.SX:
    """About the Jacobian's largest eigenvalue, from trace(J⁴) = Σλ⁴, whatever the states' units."""
    square = ca.mpower(_jacobian(rates, x), 2)
    return ca.fabs(ca.dot(square, square.T)) ** 0.25


def _repeated(integrate: Integrator, times: int) -> Integrator:
    def in_parts(rates: Rates, x: ca.SX, seconds: ca.SX) -> ca.SX:
        for _ in range(times):
            x = integrate(rates, x, seconds / times)
        return x

    return in_parts


def _runge_kutta(rates: Rates, x: ca.SX, h: ca.SX) -> ca.SX:
    k1 = rates(x)
    k2 = rates(x + h / 2 * k1)
    k3 = rates(x + h / 2 * k2)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3))


def _rosenbrock(rates: Rates, x: ca.SX, h: ca.SX) -> ca.SX:
    """RODAS3, of Sandu et al., "Benchmarking stiff ODE solvers for atmospheric chemistry problems
    II". It is L-stable and of third order, and keeps every total that the rates keep."""
    solve = _solver(2 * ca.SX.eye(x.numel()) - h * _jacobian(rates, x))
    change = h * rates(x)
    k1 = solve(change)
    k2 = solve(change + 4 * k1)
    k3 = solve(h * rates(x + 2 * k1) + k1 - k2)
    k4 = solve(h * rates(x + 2 * k1 + k3) + k1 - k2 - 8 / 3 * k3)
    return x + 2 * k1 + k3 + k4


def _solver(matrix: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """vector -> matrix⁻¹·vector, by sparse factors L·U. The inverse itself would be dense.

    The pivots are on the diagonal, whatever the states' units. A bad one needs a state that grows
    on the scale of the step, and then the step's check asks for a shorter one.
    """
    size, links = matrix.size1(), matrix.sparsity()
    order = (links + links.T).amd()
    lower, upper, rest = [], [], matrix[order, order]
    for _ in range(size):
        upper.append(rest[0, :])
        lower.append(rest[1:, :1] / rest[0, 0])
        rest = rest[1:, 1:] - lower[-1] @ rest[:1, 1:]

    def solve(vector: ca.SX) -> ca.SX:
        x = ca.densify(vector[order])
        for k in range(size - 1):
            x[k + 1 :] -= lower[k] * x[k]
        x[-1] /= upper[-1]
        for k in reversed(range(size - 1)):
            x[k] = (x[k] - upper[k][:, 1:] @ x[k + 1 :]) / upper[k][0]
        return x[np.argsort(order).tolist()]

    return solve
