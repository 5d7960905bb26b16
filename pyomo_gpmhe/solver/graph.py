"""A model's objective and constraints as one CasADi graph."""

import operator
import time
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from pyomo.core import Constraint

from .._types import PyomoObject
from ..errors import InputError
from .parts import the_objective
from .presolve import Eliminated
from .symbols import column
from .translation import Translator


class Graph:
    """In the symbols `x` of the free variables, and `p` of the parameters and fixed variables."""

    def __init__(
        self,
        parts: list[PyomoObject],
        deadline: float = np.inf,
        eliminated: Sequence[Eliminated] = (),
    ) -> None:
        self.objective = the_objective(parts)
        self.constraints = [part for part in parts if part.ctype is Constraint]
        self.eliminated = list(eliminated)
        self.sense = 1 if self.objective is None else int(self.objective.sense)

        translator = Translator()
        for each in eliminated:
            translator.define(each.variable, each.expression)
        self.f = translator.translate(0.0 if self.objective is None else self.objective.expr)
        rows = []
        for constraint in self.constraints:
            if time.perf_counter() > deadline:
                raise TimeoutError
            rows.append(_translated(translator, constraint))
        self.lower = column([row.lower for row in rows])
        self.body = column([row.body for row in rows])
        self.upper = column([row.upper for row in rows])

        self.variables = translator.variables
        self.parameters = translator.parameters
        self.x = translator.symbols(self.variables)
        self.p = translator.symbols(self.parameters)
        self.batches = list(translator.batches.values())

        # What `describes` compares a model with.
        self._parts = parts
        self._fixed = [each for each in self.parameters if each.is_variable_type()]
        self._named = list(translator.named)
        if self.objective is not None:
            self._named.append(self.objective)
        self._definitions = self._current_definitions()

    def _current_definitions(self) -> list[PyomoObject]:
        """The expressions that the constraints and the named expressions hold."""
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
            and (self.objective is None or int(self.objective.sense) == self.sense)
        )


class _Row(NamedTuple):
    lower: ca.SX
    body: ca.SX
    upper: ca.SX


def _translated(translator: Translator, constraint: PyomoObject) -> _Row:
    if getattr(constraint, "_complementarity", None) is not None:  # Only NL files convey this mark.
        raise InputError(
            f"IPOPT cannot handle the complementarity condition {constraint.name!r}; transform it "
            "with 'mpec.simple_nonlinear', and not 'mpec.nl'."
        )
    lower, body, upper = constraint.to_bounded_expression()
    return _Row(
        lower=translator.translate(-np.inf if lower is None else lower),
        body=translator.translate(body),
        upper=translator.translate(np.inf if upper is None else upper),
    )
