"""A model's objective and constraints as one CasADi graph."""

import operator
import time
from collections.abc import Sequence

import casadi as ca
import numpy as np
from pyomo.core import Constraint

from .._types import PyomoObject
from ..errors import InputError
from .parts import the_objective
from .presolve import Eliminated
from .translation import Translator, column


class Graph:
    """In the symbols `x` of the free variables, and `p` of the parameters and fixed variables."""

    def __init__(
        self,
        parts: list[PyomoObject],
        deadline: float = np.inf,
        eliminated: Sequence[Eliminated] = (),
    ) -> None:
        self.goal = the_objective(parts)
        self.eliminated = list(eliminated)
        translator = Translator()
        for each in eliminated:
            translator.define(each.variable, each.expression)
        self.sense = 1 if self.goal is None else int(self.goal.sense)
        self.f = translator.translate(0.0 if self.goal is None else self.goal.expr)
        self.constraints, rows = [part for part in parts if part.ctype is Constraint], []
        for constraint in self.constraints:
            if time.perf_counter() > deadline:
                raise TimeoutError
            rows.append(_translated(translator, constraint))
        self.lower, self.body, self.upper = (column([row[i] for row in rows]) for i in range(3))
        self.variables, self.parameters = translator.variables, translator.parameters
        self.x, self.p = translator.symbols(self.variables), translator.symbols(self.parameters)
        self.batches = list(translator.batches.values())
        self._parts = parts
        self._fixed = [each for each in self.parameters if each.is_variable_type()]
        self._named = translator.named + ([] if self.goal is None else [self.goal])
        self._definitions = self._current_definitions()

    def _current_definitions(self) -> list[PyomoObject]:
        return [each.expr for each in self.constraints] + [each.args[0] for each in self._named]

    def describes(self, parts: list[PyomoObject]) -> bool:
        """Whether only numbers have changed since translating."""
        return (
            not self.eliminated
            and len(parts) == len(self._parts)
            and all(map(operator.is_, parts, self._parts))
            and all(map(operator.is_, self._current_definitions(), self._definitions))
            and all(variable.fixed for variable in self._fixed)
            and not any(variable.fixed for variable in self.variables)
            and (self.goal is None or int(self.goal.sense) == self.sense)
        )


def _translated(translator: Translator, constraint: PyomoObject) -> list[ca.SX]:
    if getattr(constraint, "_complementarity", None) is not None:  # Only NL files convey this mark.
        raise InputError(
            f"IPOPT cannot handle the complementarity condition {constraint.name!r}; transform it "
            "with 'mpec.simple_nonlinear', and not 'mpec.nl'."
        )
    lower, body, upper = constraint.to_bounded_expression()
    sides = -np.inf if lower is None else lower, body, np.inf if upper is None else upper
    return [translator.translate(side) for side in sides]
