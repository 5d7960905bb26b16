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
from .._types import PyomoObject


class Eliminated(NamedTuple):
    """variable = offset + slope · other"""

    variable: PyomoObject
    offset: float
    slope: float = 0.0
    other: PyomoObject = None

    @property
    def expression(self) -> PyomoObject:
        return self.offset if self.other is None else self.offset + self.slope * self.other


def presolved(
    model: PyomoObject, parts: list[PyomoObject]
) -> tuple[list[PyomoObject], list[Eliminated]]:
    """The parts that are left, and the variables that the others define."""
    try:
        with LoggingIntercept(
            module=NLWriter.__module__
        ):  # It warns about a file that nobody reads.
            info = NLWriter().write(model, io.StringIO(), linear_presolve=True, scale_model=False)
    except InfeasibleConstraintException:
        return parts, []  # The solve says where.
    eliminated = []
    for variable, expression in info.eliminated_vars:
        line = generate_standard_repn(expression)
        term = (line.linear_coefs[0], line.linear_vars[0]) if line.linear_vars else ()
        eliminated.append(Eliminated(variable, float(line.constant), *term))
    left = set(map(id, (*info.constraints, *info.objectives)))
    return [part for part in parts if id(part) in left], eliminated


def tighten(
    low: Array, high: Array, variables: list[PyomoObject], eliminated: list[Eliminated]
) -> None:
    """An eliminated variable hands its bounds to the one that it follows."""
    place = ComponentMap((variable, i) for i, variable in enumerate(variables))
    for variable, offset, slope, other in (each for each in eliminated if each.other is not None):
        own = np.array(variable.bounds, float)
        own = np.where(np.isnan(own), [-np.inf, np.inf], own)
        least, most = np.sort((own - offset) / slope)
        i = place[other]
        low[i], high[i] = max(low[i], least), min(high[i], most)
        low[i] = min(low[i], high[i])  # Pyomo has checked them, so only rounding can cross them.


def recovered(values: list[tuple[PyomoObject, float]], eliminated: list[Eliminated]) -> list[tuple]:
    solved = ComponentMap(values) if eliminated else {}
    return [
        (variable, offset + (0.0 if other is None else slope * solved[other]))
        for variable, offset, slope, other in eliminated
    ]
