"""IPOPT by way of cyipopt, which need not be installed."""

import math
from functools import cache
from types import SimpleNamespace

import numpy as np

from .._compiled import Array
from .._types import Argument, Keywords, SolverObject
from . import statuses
from .nlp import Nlp
from .output import captured
from .protocol import Bounds, Solution, Start, refused_option


class CyipoptBackend:
    def __init__(self, nlp: Nlp, options: Keywords) -> None:
        self._nlp = nlp
        self._options = {name: _typed(name, value) for name, value in options.items()}
        self._problem: SolverObject = None
        self._problem_bounds = b""  # cyipopt fixes the bounds when the problem is made.

    def solve(self, start: Start, bounds: Bounds) -> Solution:
        packed_bounds = np.concatenate(bounds).tobytes()
        if packed_bounds != self._problem_bounds:
            self._problem = self._make_problem(bounds)
            self._problem_bounds = packed_bounds

        x, info = self._problem.solve(start.x, **_multiplier_keywords(start))
        return Solution(
            status=statuses.BY_CODE.get(info["status"], "Internal_Error"),
            x=x,
            multipliers=info["mult_g"],
            bound_multipliers=info["mult_x_U"] - info["mult_x_L"],
        )

    def _make_problem(self, bounds: Bounds) -> SolverObject:
        import cyipopt

        problem = cyipopt.Problem(
            n=len(bounds.x_low),
            m=len(bounds.g_low),
            problem_obj=_CheckedCallbacks(self._nlp, cyipopt.CyIpoptEvaluationError),
            lb=bounds.x_low,
            ub=bounds.x_high,
            cl=bounds.g_low,
            cu=bounds.g_high,
        )
        for name, value in self._options.items():
            try:
                problem.add_option(name, value)
            except TypeError as error:
                raise refused_option(f"{name}={value!r}") from error
        return problem


class _CheckedCallbacks:
    """IPOPT checks values for NaN, but passes derivatives on to MUMPS, which then crashes."""

    def __init__(self, nlp: Nlp, failure: type[Exception]) -> None:
        self._nlp = nlp
        self._failure = failure
        self.objective = nlp.objective
        self.constraints = nlp.constraints
        self.jacobianstructure = nlp.jacobianstructure
        self.hessianstructure = nlp.hessianstructure

    def gradient(self, z: Array) -> Array:
        return self._finite(self._nlp.gradient(z))

    def jacobian(self, z: Array) -> Array:
        return self._finite(self._nlp.jacobian(z))

    def hessian(self, z: Array, multipliers: Array, factor: float) -> Array:
        return self._finite(self._nlp.hessian(z, multipliers, factor))

    def _finite(self, values: Array) -> Array:
        if not math.isfinite(values.sum()):
            raise self._failure()
        return values


def _multiplier_keywords(start: Start) -> Keywords:
    """cyipopt takes those of the lower and the upper bounds apart, and both as positive."""
    if not (start.multipliers.any() or start.bound_multipliers.any()):
        return {}
    return {
        "lagrange": list(start.multipliers),
        "zl": list(np.maximum(-start.bound_multipliers, 0)),
        "zu": list(np.maximum(start.bound_multipliers, 0)),
    }


def _typed(name: str, value: Argument) -> Argument:
    """A whole number becomes a float, unless the option takes an integer."""
    if isinstance(value, int) and not _takes_integer(name, value):
        return float(value)
    return value


@cache
def _takes_integer(name: str, value: int) -> bool:
    """cyipopt cannot be asked for an option's type, and prints a page if it is the wrong one."""
    import cyipopt

    flat_objective = SimpleNamespace(objective=lambda x: 0.0, gradient=lambda x: np.zeros(1))
    trial = cyipopt.Problem(n=1, m=0, problem_obj=flat_objective)
    with captured():
        try:
            trial.add_option(name, value)
        except TypeError:
            trial.add_option("option_file_name", "")
            trial.solve([0.0])  # Only this flushes what it has printed.
            return False
    return True
