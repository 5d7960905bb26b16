"""The bounds of a problem's free variables, kept up to date from solve to solve."""

import operator

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.global_set import GlobalSetBase

from .._types import PyomoObject
from ..errors import InputError, quoted
from .graph import Graph
from .presolve import tighten

_SOURCES_OF_BOUNDS = operator.attrgetter("_lb", "_ub", "_domain")


class VariableBounds:
    """`low` and `high` are unscaled, and hold once `refresh` has been called.

    Pyomo's `bounds` is slow, so it is asked again only if what it is made of may have changed.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.low = np.zeros(0)
        self.high = np.zeros(0)
        # What they were read from. Empty if any of that, like a mutable Param, can change in place.
        self._sources: list[PyomoObject] = []

    def refresh(self, may_have_changed: bool) -> None:
        if self._sources and not may_have_changed:
            return
        sources: list[PyomoObject] = []
        for variable in self._graph.variables:
            sources += _SOURCES_OF_BOUNDS(variable)
        if self._sources and all(map(operator.is_, sources, self._sources)):
            return

        self._refuse_integers()
        self._read()
        self._sources = sources if all(map(_is_immutable, sources)) else []

    def _refuse_integers(self) -> None:
        variables = self._graph.variables + [each.variable for each in self._graph.eliminated]
        discrete = [each.name for each in variables if not each.is_continuous()]
        if discrete:
            raise InputError(
                f"IPOPT cannot handle the integer variables {quoted(discrete)}; fix or relax them."
            )

    def _read(self) -> None:
        variables = self._graph.variables
        pairs = np.array([each.bounds for each in variables], dtype=float)  # None becomes NaN.
        low, high = pairs.reshape(-1, 2).T
        self.low = np.where(np.isnan(low), -np.inf, low)
        self.high = np.where(np.isnan(high), np.inf, high)
        tighten(self.low, self.high, variables, self._graph.eliminated)


def _is_immutable(source: PyomoObject) -> bool:
    return type(source) in native_types or isinstance(source, GlobalSetBase)
