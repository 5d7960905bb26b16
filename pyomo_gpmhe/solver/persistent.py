"""Solves the same Pyomo model again and again, compiling only when its structure changes."""

import numpy as np

from .._compiled import Array, Mask
from .._types import Keywords, PyomoObject
from . import statuses
from .backends import BACKENDS, choose_backend
from .graph import Graph
from .nlp import ConstraintValues, Nlp
from .options import for_library
from .parts import active_parts
from .presolve import Eliminated, presolved
from .protocol import Backend, Bounds, Solution, Start
from .suffixes import scale_by_suffixes, scaling_entries, warm_start
from .translation import values_of
from .variable_bounds import VariableBounds

_CONSTANT_TOLERANCE = 1e-6  # For a constraint without free variables.
# Failures that may come from a term which the parameters' values would remove.
_MAY_BE_OF_VANISHING_TERMS = (statuses.INVALID_NUMBER, statuses.TOO_FEW_FREE)


class PersistentIpopt:
    """A model is first compiled for its parameters' present values, as Pyomo's writers do. Once
    those change it is compiled for any, and from then on only its numbers are read."""

    # These two are there once a model has been compiled.
    nlp: Nlp
    bounds: VariableBounds

    def __init__(self, backend: str | None = None) -> None:
        self.backend = choose_backend(backend)
        self.compilations = 0  # How often the model's expressions were walked.
        self.watch = True  # The model's only owner may clear this, if it changes values alone.
        self.scales = True  # By the model's scaling_factor suffixes.
        self.presolves = False  # Then each solve compiles, and gives no duals.
        self._graph: Graph | None = None
        self._scaling_entries: list[list] | None = None  # Those by which `nlp` is scaled.
        self._given_options: Keywords | None = None
        self._options: Keywords = {}  # The same, as the library takes them.
        self._ipopt: Backend | None = None  # Set up for `nlp` and `_options`.

    def __reduce__(self) -> tuple:
        """A copy compiles anew, since CasADi's objects do not pickle."""
        return PersistentIpopt, (self.backend,), {"watch": self.watch}

    def solve(self, model: PyomoObject, options: Keywords, deadline: float = np.inf) -> Solution:
        """Starts from the variables' values and leaves them alone; see `load`."""
        self.compile(model)
        self.prepare(options)
        self.nlp.deadline = deadline
        return self._solve_once(model, self._options)

    def compile(self, model: PyomoObject, deadline: float = np.inf) -> None:
        """Brings `nlp` up to date with the model."""
        graph = self._graph_of(model, deadline)
        values = values_of(graph.parameters)
        if graph is not self._graph:
            self._use(Nlp(graph, values if self.watch else None))
        elif self.nlp.constants is not None and not np.array_equal(values, self.nlp.constants):
            self._use(Nlp(graph))
        self.nlp.set_parameters(values)

    def prepare(self, options: Keywords) -> None:
        """Sets the options of the solves to come."""
        if options != self._given_options:
            self._options = for_library(options, self.backend)
            self._given_options = dict(options)
            self._ipopt = None

    def solve_compiled(self, model: PyomoObject) -> Solution:
        """After `compile` and `prepare`. It tries again where a failure may not be the model's."""
        solution = self._solve_once(model, self._options)

        parameters = self.nlp.p
        has_symbolic_parameters = self.nlp.constants is None and len(parameters) > 0
        if has_symbolic_parameters and solution.status in _MAY_BE_OF_VANISHING_TERMS:
            self._use(Nlp(self.nlp.graph, constants=parameters.copy()))
            self.nlp.set_parameters(parameters)
            solution = self._solve_once(model, self._options)

        if solution.status == statuses.TINY_STEP and "tiny_step_tol" not in self._options:
            # Rounding keeps `tol` out of reach. Going on lets IPOPT test its acceptable level.
            patient = self._solve_once(model, self._options | {"tiny_step_tol": 0.0})
            if patient.converged:
                return patient
        return solution

    def load(self, solution: Solution) -> None:
        for variable, value in zip(self.nlp.graph.variables, self.values(solution).tolist()):
            variable.set_value(value, skip_validation=True)

    def values(self, solution: Solution) -> Array:
        unscaled = solution.x / self.nlp.x_scale
        return np.clip(unscaled, self.bounds.low, self.bounds.high)  # Unscaling may round outward.

    def _graph_of(self, model: PyomoObject, deadline: float) -> Graph:
        """The present one, if it still describes the model."""
        if self._graph is not None and not self.watch:
            return self._graph

        parts = active_parts(model)
        eliminated: list[Eliminated] = []
        if self.presolves:
            parts, eliminated = presolved(model, parts)
        if not eliminated and self._graph is not None and self._graph.describes(parts):
            return self._graph

        graph = Graph(parts, deadline, eliminated)
        self.compilations += 1
        return graph

    def _use(self, nlp: Nlp) -> None:
        self.nlp = nlp
        self.bounds = VariableBounds(nlp.graph)
        self._graph = nlp.graph
        self._scaling_entries = None
        self._ipopt = None

    def _solve_once(self, model: PyomoObject, options: Keywords) -> Solution:
        nlp = self.nlp
        if self.watch or self._scaling_entries is None:
            self._refresh_scaling(model)
        self.bounds.refresh(may_have_changed=self.watch)
        values = np.array([each.value or 0.0 for each in nlp.graph.variables], dtype=float)
        x = nlp.start_at(values)
        cold = Start.cold(x, len(nlp.g_scale))

        low = self.bounds.low * nlp.x_scale
        high = self.bounds.high * nlp.x_scale
        constraints = nlp.constraint_values(x)
        tolerance = options.get("constr_viol_tol", _CONSTANT_TOLERANCE)
        if _cannot_hold(constraints, nlp.is_kept, tolerance) or (low > high).any():
            return Solution(statuses.INFEASIBLE, x, cold.multipliers, cold.bound_multipliers)
        if not nlp.is_used.any():
            return Solution(statuses.SOLVED, x, cold.multipliers, cold.bound_multipliers)

        if not nlp.is_used.all():
            # The unused variables are pinned, or the barrier would push them from their bounds.
            pinned = np.clip(x, low, high)
            low = np.where(nlp.is_used, low, pinned)
            high = np.where(nlp.is_used, high, pinned)
        bounds = Bounds(
            x_low=low,
            x_high=high,
            g_low=constraints.lower[nlp.is_kept] * nlp.g_scale,
            g_high=constraints.upper[nlp.is_kept] * nlp.g_scale,
        )

        ipopt = self._ipopt_for(options)
        is_warm = options.get("warm_start_init_point") == "yes"
        start = warm_start(model, nlp, x) if is_warm else cold
        return ipopt.solve(start, bounds)

    def _ipopt_for(self, options: Keywords) -> Backend:
        """One with the prepared options is kept for the next solve, unless it has an output file.
        Only letting go of it closes that."""
        may_keep = options is self._options and "output_file" not in options
        if may_keep and self._ipopt is not None:
            return self._ipopt
        ipopt = BACKENDS[self.backend](self.nlp, options)
        self._ipopt = ipopt if may_keep else None
        return ipopt

    def _refresh_scaling(self, model: PyomoObject) -> None:
        entries = scaling_entries(model) if self.scales else []
        if entries == self._scaling_entries:
            return
        if entries:
            scale_by_suffixes(self.nlp, model)
        else:
            self.nlp.clear_scaling()
        self._scaling_entries = entries


def _cannot_hold(constraints: ConstraintValues, has_variables: Mask, tolerance: float) -> bool:
    """Whether a constraint without free variables is violated, or the bounds of any cross."""
    body, lower, upper = constraints
    holds = (body >= lower - tolerance) & (body <= upper + tolerance)
    is_broken = ~has_variables & ~holds
    return bool(is_broken.any() or (lower > upper).any())
