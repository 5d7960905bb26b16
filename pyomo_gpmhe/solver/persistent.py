"""Solves the same Pyomo model again and again, compiling only when its structure changes."""

import operator
from collections.abc import Iterable
from itertools import compress

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types
from pyomo.core import Suffix
from pyomo.core.base.global_set import GlobalSetBase
from pyomo.core.base.suffix import SuffixFinder

from .._compiled import Array
from .._types import Keywords, PyomoObject
from ..errors import InputError, quoted
from .backends import (
    BACKENDS,
    INFEASIBLE,
    INVALID_NUMBER,
    SOLVED,
    TINY_STEP,
    TOO_FEW_FREE,
    Bounds,
    Solution,
    Start,
    choose_backend,
)
from .graph import Graph
from .nlp import Nlp
from .options import for_library
from .parts import active_parts
from .presolve import presolved, tighten
from .translation import values_of

_LIMITS = operator.attrgetter("_lb", "_ub", "_domain")
_CONSTANT_TOLERANCE = 1e-6  # For a constraint without free variables.


class PersistentIpopt:
    """A model is first compiled for its parameters' present values, as Pyomo's writers do. Once
    those change it is compiled for any, and from then on only its numbers are read."""

    def __init__(self, backend: str | None = None) -> None:
        self.backend = choose_backend(backend)
        self.nlp: PyomoObject = None
        self.compilations = 0  # How often the model's expressions were walked.
        self.watch = True  # The model's only owner may clear this, if it changes values alone.
        self.scales = True  # By the model's scaling_factor suffixes.
        self.presolves = False  # Then each solve compiles, and gives no duals.
        self._given: Keywords | None = None

    def __reduce__(self) -> tuple:
        """A copy compiles anew, since CasADi's objects do not pickle."""
        return PersistentIpopt, (self.backend,), {"watch": self.watch}

    def compile(self, model: PyomoObject, deadline: float = np.inf) -> None:
        graph = self.nlp and self.nlp.graph
        if self.watch or not graph:
            parts = active_parts(model)
            parts, eliminated = presolved(model, parts) if self.presolves else (parts, [])
            if eliminated or not (graph and graph.describes(parts)):
                graph = Graph(parts, deadline, eliminated)
                self.compilations += 1
        values = values_of(graph.parameters)
        if not self.nlp or graph is not self.nlp.graph:
            self._use(Nlp(graph, values if self.watch else None))
        elif self.nlp.constants is not None and not np.array_equal(values, self.nlp.constants):
            self._use(Nlp(graph))
        self.nlp.set_parameters(values)

    def _use(self, nlp: Nlp) -> None:
        self.nlp, self._ipopt = nlp, None
        self._factors: list | None = None
        self._limits: list = []

    def prepare(self, options: Keywords) -> None:
        if options != self._given:
            self._options, self._ipopt = for_library(options, self.backend), None
            self._given = dict(options)

    def solve(self, model: PyomoObject, options: Keywords, deadline: float = np.inf) -> Solution:
        """Starts from the variables' values and leaves them alone; see `load`."""
        self.compile(model)
        self.prepare(options)
        self.nlp.deadline = deadline
        return self._solve_as_compiled(model, self._options)

    def solve_compiled(self, model: PyomoObject) -> Solution:
        """After `compile` and `prepare`. It tries again where a failure may not be the model's."""
        solution, first = self._solve_as_compiled(model, self._options), self.nlp
        may_vanish = first.constants is None and len(first.p)
        if may_vanish and solution.status in (INVALID_NUMBER, TOO_FEW_FREE):
            self._use(Nlp(first.graph, first.p.copy()))
            self.nlp.set_parameters(first.p)
            solution = self._solve_as_compiled(model, self._options)
        if solution.status == TINY_STEP and "tiny_step_tol" not in self._options:
            # Rounding keeps `tol` out of reach. Going on lets IPOPT test its acceptable level.
            patient = self._solve_as_compiled(model, self._options | {"tiny_step_tol": 0.0})
            return patient if patient.converged else solution
        return solution

    def _solve_as_compiled(self, model: PyomoObject, options: Keywords) -> Solution:
        nlp = self.nlp
        if self.watch or self._factors is None:
            self._read_scaling(model)
        values, low, high = self._read_variables()
        x, low, high = nlp.start_at(values), low * nlp.x_scale, high * nlp.x_scale
        body, lower, upper = nlp.constraint_values(x)
        tolerance = options.get("constr_viol_tol", _CONSTANT_TOLERANCE)
        broken = ~nlp.kept & ~((body >= lower - tolerance) & (body <= upper + tolerance))
        infeasible = broken.any() or (low > high).any() or (lower > upper).any()
        if infeasible or not nlp.is_used.any():
            status = INFEASIBLE if infeasible else SOLVED
            return Solution(status, x, np.zeros(len(nlp.g_scale)), np.zeros(len(x)))
        if not nlp.is_used.all():  # The barrier would push these away from their bounds.
            low, high = (np.where(nlp.is_used, side, np.clip(x, low, high)) for side in (low, high))
        bounds = Bounds(low, high, lower[nlp.kept] * nlp.g_scale, upper[nlp.kept] * nlp.g_scale)
        is_warm = options.get("warm_start_init_point") == "yes"
        is_kept = options is self._options and "output_file" not in options  # Letting go closes it.
        ipopt = (is_kept and self._ipopt) or BACKENDS[self.backend](nlp, options)
        self._ipopt = ipopt if is_kept else None
        start = self._warm_start(model, x) if is_warm else Start.cold(x, len(nlp.g_scale))
        return ipopt.solve(start, bounds)

    def _warm_start(self, model: PyomoObject, x: Array) -> Start:
        """From the suffixes of the ipopt executable, which hold ∂objective/∂bound."""
        nlp, variables = self.nlp, self.nlp.graph.variables

        def exported(name: str, components: list[PyomoObject]) -> Array:
            suffix = model.component(name)
            given = (
                suffix if isinstance(suffix, Suffix) and suffix.export_enabled() else ComponentMap()
            )
            return np.array([given.get(each) or 0.0 for each in components], float)

        duals = exported("dual", nlp.graph.constraints)[nlp.kept]
        at_bounds = exported("ipopt_zL_in", variables) + exported("ipopt_zU_in", variables)
        return Start(x, -duals * nlp.f_scale / nlp.g_scale, -at_bounds * nlp.f_scale / nlp.x_scale)

    def load(self, solution: Solution) -> None:
        for variable, value in zip(self.nlp.graph.variables, self.values(solution).tolist()):
            variable.set_value(value, skip_validation=True)

    def values(self, solution: Solution) -> Array:
        return np.clip(solution.x / self.nlp.x_scale, *self.bounds)  # Unscaling may round outward.

    def _read_variables(self) -> tuple[Array, Array, Array]:
        variables = self.nlp.graph.variables
        # `bounds` is slow, so it is asked again only if what it is made of may have changed.
        limits = self._limits
        if self.watch or not limits:
            limits = [each for variable in variables for each in _LIMITS(variable)]
        if not (self._limits and all(map(operator.is_, limits, self._limits))):
            others = [each.variable for each in self.nlp.graph.eliminated]
            discrete = [each.name for each in (*variables, *others) if not each.is_continuous()]
            if discrete:
                raise InputError(
                    f"IPOPT cannot handle the integer variables {quoted(discrete)}; "
                    "fix or relax them."
                )
            low, high = np.array([each.bounds for each in variables], dtype=float).reshape(-1, 2).T
            self.bounds = (
                np.where(np.isnan(low), -np.inf, low),
                np.where(np.isnan(high), np.inf, high),
            )
            tighten(*self.bounds, variables, self.nlp.graph.eliminated)
            plain = all(
                type(each) in native_types or isinstance(each, GlobalSetBase) for each in limits
            )
            self._limits = limits if plain else []
        return np.array([each.value or 0.0 for each in variables], dtype=float), *self.bounds

    def _read_scaling(self, model: PyomoObject) -> None:
        suffixes = model.component_objects(Suffix, active=True) if self.scales else []
        factors = [
            list(each._dict.items()) for each in suffixes if each.local_name == "scaling_factor"
        ]
        if factors == self._factors:
            return
        finder, graph = SuffixFinder("scaling_factor", 1.0, model), self.nlp.graph

        def factors_of(components: Iterable[PyomoObject]) -> Array:
            found = (abs(finder.find(each)) if factors else 1.0 for each in components)
            return np.array([factor or 1.0 for factor in found], dtype=float)

        objective = 1.0 if graph.goal is None else factors_of([graph.goal])[0]
        kept = compress(graph.constraints, self.nlp.kept)
        self.nlp.scale(factors_of(graph.variables), factors_of(kept), objective)
        self._factors = factors
