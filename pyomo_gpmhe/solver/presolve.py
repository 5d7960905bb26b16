"""Pyomo's linear presolve, which its `ipopt_v2` applies and IDAES's models are tuned to."""

import io
from typing import NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.repn.plugins.nl_writer import NLWriter
from pyomo.repn.standard_repn import generate_standard_repn

from .._compiled import Array
from .._types import Expression, PyomoObject
from .parts import Pairs


class Eliminated(NamedTuple):
    """variable = offset + slope · other"""

    variable: PyomoObject
    offset: float
    slope: float = 0.0
    other: PyomoObject = None

    @classmethod
    def of(cls, variable: PyomoObject, expression: Expression) -> "Eliminated":
        line = generate_standard_repn(expression)
        offset = float(line.constant)
        if not line.linear_vars:
            return cls(variable, offset)
        return cls(variable, offset, slope=line.linear_coefs[0], other=line.linear_vars[0])

    @property
    def expression(self) -> Expression:
        return self.offset if self.other is None else self.offset + self.slope * self.other


def presolved(
    model: PyomoObject, parts: list[PyomoObject]
) -> tuple[list[PyomoObject], list[Eliminated]]:
    """The parts that are left, and the variables that the others define."""
    try:
        # The writer warns about its file, which nobody reads.
        with LoggingIntercept(module=NLWriter.__module__):
            info = NLWriter().write(model, io.StringIO(), linear_presolve=True, scale_model=False)
    except InfeasibleConstraintException:
        return parts, []  # The solve says where.

    eliminated = [Eliminated.of(variable, line) for variable, line in info.eliminated_vars]
    left = {id(part) for part in (*info.constraints, *info.objectives)}
    return [part for part in parts if id(part) in left], eliminated


def tighten(
    low: Array, high: Array, variables: list[PyomoObject], eliminated: list[Eliminated]
) -> None:
    """Narrows the variables' bounds in place, by those of the eliminated ones that follow them."""
    place = ComponentMap((variable, i) for i, variable in enumerate(variables))
    for variable, offset, slope, other in eliminated:
        if other is None:
            continue
        own_bounds = np.array(variable.bounds, float)  # None becomes NaN.
        own_bounds = np.where(np.isnan(own_bounds), [-np.inf, np.inf], own_bounds)
        least, most = np.sort((own_bounds - offset) / slope)

        i = place[other]
        low[i] = max(low[i], least)
        high[i] = min(high[i], most)
        low[i] = min(low[i], high[i])  # Pyomo has checked them, so only rounding can cross them.


def recovered(values: Pairs, eliminated: list[Eliminated]) -> Pairs:
    """The values of the eliminated variables, from those of the rest."""
    if not eliminated:
        return []
    solved = ComponentMap(values)
    found = []
    for variable, offset, slope, other in eliminated:
        term = 0.0 if other is None else slope * solved[other]
        found.append((variable, offset + term))
    return found
