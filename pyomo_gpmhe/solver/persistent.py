"""Solves the same Pyomo model again and again, compiling only when its structure changes."""

import operator
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import Suffix
from pyomo.core.base.global_set import GlobalSetBase
from pyomo.core.base.suffix import SuffixFinder

from .._compiled import Array
from ..errors import InputError, quoted
from .backends import BACKENDS, Solution, choose_backend
from .nlp import Nlp, active_parts

_QUIET = {"print_level": 0, "sb": "yes"}
_LIMITS = operator.attrgetter("_lb", "_ub", "_domain")


class PersistentIpopt:
    def __init__(self, backend: str | None = None) -> None:
        self.backend = choose_backend(backend)
        self.nlp: Any = None
        self.compilations = 0
        self.watch = True  # The model's only owner may clear this, if it changes values alone.

    def compile(self, model: Any) -> Nlp:
        if self.nlp and not self.watch:
            return self.nlp
        parts = active_parts(model)
        if self.nlp is None or not self.nlp.describes(parts):
            self.nlp = Nlp(parts)
            self.compilations += 1
            self._options: dict[str, Any] | None = None
            self._factors: list | None = None
            self._limits: list = []
        return self.nlp

    def solve(self, model: Any, options: dict[str, Any], deadline: float = np.inf) -> Solution:
        """Starts from the variables' values and leaves them alone; see `load`."""
        nlp = self.compile(model)
        nlp.deadline = deadline
        nlp.read_parameters()
        if self.watch or self._factors is None:
            self._read_scaling(model)
        start, low, high = (each * nlp.x_scale for each in self._read_variables())
        body, lower, upper = nlp.constraint_values(start)
        tolerance = options.get("constr_viol_tol", 1e-6)
        broken = ~nlp.kept & ~((body >= lower - tolerance) & (body <= upper + tolerance))
        infeasible = broken.any() or (low > high).any() or (lower > upper).any()
        if infeasible or not len(start):
            status = "Infeasible_Problem_Detected" if infeasible else "Solve_Succeeded"
            return Solution(status, start, np.zeros(len(nlp.g_scale)), np.zeros(len(start)))
        if options != self._options:
            settings = {**_QUIET, "honor_original_bounds": "yes", **options}
            if settings.get("nlp_scaling_method") == "user-scaling":  # Already applied, in `Nlp`.
                settings["nlp_scaling_method"] = "none"
            self._ipopt, self._options = BACKENDS[self.backend](nlp, settings), dict(options)
        return self._ipopt.solve(
            start, low, high, lower[nlp.kept] * nlp.g_scale, upper[nlp.kept] * nlp.g_scale
        )

    def load(self, solution: Solution) -> None:
        for variable, value in zip(self.nlp.variables, self.values(solution).tolist()):
            variable.set_value(value, skip_validation=True)

    def values(self, solution: Solution) -> Array:
        return np.clip(solution.x / self.nlp.x_scale, *self._bounds)  # Unscaling may round outward.

    def _read_variables(self) -> tuple[Array, Array, Array]:
        variables = self.nlp.variables
        # `bounds` is slow, so it is asked again only if what it is made of may have changed.
        limits = self._limits
        if self.watch or not limits:
            limits = [each for variable in variables for each in _LIMITS(variable)]
        if not (self._limits and all(map(operator.is_, limits, self._limits))):
            discrete = [each.name for each in variables if not each.is_continuous()]
            if discrete:
                raise InputError(
                    f"IPOPT cannot handle the integer variables {quoted(discrete)}; "
                    "fix or relax them."
                )
            low, high = np.array([each.bounds for each in variables], dtype=float).reshape(-1, 2).T
            self._bounds = (
                np.where(np.isnan(low), -np.inf, low),
                np.where(np.isnan(high), np.inf, high),
            )
            plain = all(
                type(each) in native_types or isinstance(each, GlobalSetBase) for each in limits
            )
            self._limits = limits if plain else []
        return np.array([each.value or 0.0 for each in variables], dtype=float), *self._bounds

    def _read_scaling(self, model: Any) -> None:
        suffixes = model.component_objects(Suffix, active=True)
        factors = [
            list(each._dict.items()) for each in suffixes if each.local_name == "scaling_factor"
        ]
        if factors == self._factors:
            return
        finder, nlp = SuffixFinder("scaling_factor", 1.0, model), self.nlp
        kept = [each for each, keep in zip(nlp.all_constraints, nlp.kept) if keep]
        x, g = (
            np.array([abs(finder.find(c)) or 1.0 for c in each]) for each in (nlp.variables, kept)
        )
        nlp.scale(x, g, 1.0 if nlp.goal is None else abs(finder.find(nlp.goal)))
        self._factors = factors
