"""Physics that gives its next states, or its rates, outright."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._compiled import Array, Mask
from ..solver.implicit import Implicit
from ..solver.rows import RowFunction
from .equations import Layout, Method
from .integrators import Integrator, Rates, fastest_rate, repeated, rosenbrock, runge_kutta

_STIFF = 1.0  # With more time constants than this in a substep, Runge-Kutta is not trusted.
_ALMOST_ZERO = 1e-30  # The floor of an amount. At zero itself, a root has no slope.
_PROBE = 1e-6  # How far from zero, on either side, the equations are tried to find the amounts.


@dataclass(frozen=True)
class Discrete:
    function: ca.Function  # [states; inputs; parameters] -> [next states; outputs]

    def plain(self, layout: Layout) -> Method:
        d, share = layout.symbols()
        results = self.function(layout.arguments(d))
        return Method(Implicit.explicit(ca.vertcat(d, share), results))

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
        return self._method(layout, repeated(runge_kutta, self.substeps), is_stable=False)

    def careful(self, layout: Layout, plain: Method) -> Method:
        return self._method(layout, rosenbrock, is_stable=True, floored=self.amounts)

    def stable(self, layout: Layout) -> Method:
        return self._method(layout, repeated(rosenbrock, self.substeps), is_stable=True)

    def failure(self) -> str:
        return (
            "its rates are not defined along the way, run off to infinity, or are too fast to "
            "follow; check the equations, and that the rates are per second"
        )

    def _method(
        self, layout: Layout, integrate: Integrator, *, is_stable: bool, floored: Sequence[int] = ()
    ) -> Method:
        """The equations never see the `floored` states at zero or below."""
        d, share = layout.symbols()
        point = ca.vertcat(d, share)
        seconds = share * self.seconds
        x = d[layout.positions]
        n = len(layout.positions)

        def results(states: ca.SX) -> ca.SX:
            return self.function(layout.at(d, _above_zero(states, floored)))

        def rates(states: ca.SX) -> ca.SX:
            return results(states)[:n]

        outputs = results(x)[n:, :]
        step = Implicit.explicit(point, ca.vertcat(integrate(rates, x, seconds), outputs))

        in_halves = repeated(integrate, 2)(rates, x, seconds)
        in_halves = _not_through_zero(rates, x, in_halves)
        if not is_stable:  # It may hit the slow course, and still have the wrong slopes about it.
            is_stiff = fastest_rate(rates, x) * seconds > _STIFF * self.substeps
            in_halves = ca.if_else(is_stiff, np.nan, in_halves)
        return Method(step, RowFunction.of([point], ca.cse(in_halves)), is_stable)


def amounts_in(function: ca.Function, states: int, parameters: Array) -> list[int]:
    """The states for which some result is defined just above zero, and not just below it."""
    states_and_inputs = np.ones(function.numel_in(0) - len(parameters))
    usual = np.concatenate([states_and_inputs, parameters])

    def is_defined(state: int, value: float) -> Mask:
        point = usual.copy()
        point[state] = value
        return np.asarray(np.isfinite(function(point).full()))

    def ends_at_zero(state: int) -> bool:
        return bool((is_defined(state, _PROBE) & ~is_defined(state, -_PROBE)).any())

    return [state for state in range(states) if ends_at_zero(state)]


def _above_zero(states: ca.SX, floored: Sequence[int]) -> ca.SX:
    entries = ca.vertsplit(states)
    for i in floored:
        entries[i] = ca.fmax(entries[i], _ALMOST_ZERO)
    return ca.vertcat(*entries)


def _not_through_zero(rates: Rates, before: ca.SX, after: ca.SX) -> ca.SX:
    """A state cannot fall through zero if it does not fall at zero. A long step may jump over that
    point, as over the bend of a Monod law, and so may its halves. Then this shows the error."""
    found = ca.SX(after)
    for i in range(before.numel()):
        at_zero = ca.SX(before)
        at_zero[i] = 0
        has_crossed = (before[i] >= 0) * (after[i] < 0)  # A product of symbols is their `and`.
        has_jumped = has_crossed * (rates(at_zero)[i] >= 0)
        found[i] = ca.if_else(has_jumped, 0, after[i])
    return found
