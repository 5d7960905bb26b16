"""Solves a window through its Pyomo block."""

import operator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._types import Keywords, PyomoObject
from ..settings.settings import Settings
from ..window.window import Window
from .realtime import RealtimeSolver

if TYPE_CHECKING:
    from ..mhe.block import EstimatorProblem
    from ..solver.persistent import PersistentIpopt

# For a warm-started problem in units of the noise. Rounding in a GP's mean can keep `tol` out of
# reach, and the acceptable level then ends the solve instead of a long line search.
IPOPT_OPTIONS = {
    "tol": 1e-4,
    "acceptable_tol": 1e-2,
    "acceptable_iter": 3,
    "max_iter": 150,
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0.0,  # Saves a factorisation; the first step is then Gauss-Newton.
    "nlp_scaling_method": "none",
    "min_refinement_steps": 0,
    "mumps_mem_percent": 20,
    "mumps_pivtol": 1e-10,
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}
# Where the cost has jumps, steps go across them, and a few in a row near the optimum end the solve.
_ROUGH_OPTIONS = {"acceptable_tol": 0.3, "acceptable_iter": 5, "accept_after_max_steps": 4}
_CAP_ROUNDS = 4  # Solves of one window, at most, until the caps that are on stay the same.


class BlockSolver:
    """Pyomo and CasADi load on first use, which the real-time solver may never make."""

    def __init__(self, settings: Settings, options: Keywords) -> None:
        options = dict(options)
        self.settings, self._backend = settings, options.pop("backend", None)
        if self._backend is not None:
            from ..solver.backends import choose_backend

            choose_backend(self._backend)  # A wrong name is refused now, and not in a solve.
        defaults = IPOPT_OPTIONS | _ROUGH_OPTIONS if settings.system.is_rough else IPOPT_OPTIONS
        self.options = defaults | options
        self._as_built: list[PyomoObject] | None = None

    @cached_property
    def ipopt(self) -> "PersistentIpopt":
        from ..solver.persistent import PersistentIpopt

        ipopt = PersistentIpopt(self._backend)
        ipopt.watch = False
        return ipopt

    @cached_property
    def _problem(self) -> "EstimatorProblem":
        from ..mhe.block import EstimatorProblem

        return EstimatorProblem.of(self.settings)

    def hand_out(self) -> PyomoObject:
        """The block, for the user. From now on it is watched for changes."""
        if self._as_built is None:
            self._as_built = self._fingerprint()
            self.ipopt.watch = True
        return self._problem.block

    @property
    def modified(self) -> bool:
        """Whether the user has made the block another problem than the window describes."""
        if self._as_built is None:
            return False
        now = self._fingerprint()
        return len(now) != len(self._as_built) or any(map(operator.is_not, now, self._as_built))

    def _fingerprint(self) -> list[PyomoObject]:
        """The objects that Pyomo replaces when a part of the problem is changed."""
        import pyomo.environ as pyo

        from ..solver.parts import active_parts

        model, block, _ = self._problem
        found = [block.discount.value]
        found += [part.expr for part in active_parts(model)]
        for name in ("cost", "prior_cost", "process_cost", "measurement_cost"):
            found += [each.expr for each in block.component(name).values()]
        for variable in block.component_data_objects(pyo.Var):
            found += [variable._lb, variable._ub, variable.domain, variable.fixed]
        return found

    @cached_property
    def _scout(self) -> RealtimeSolver:
        return RealtimeSolver(self.settings, self.settings.horizon + 1, is_scout=True)

    def solve(self, window: Window, deadline: float) -> float:
        """Moves a weighed window to the optimum and returns its cost, or returns infinity."""
        settings, problem = self.settings, self._problem
        window.set_discount(problem.block.discount.value)
        problem.transfer.write_data(window)
        if settings.uses_newest:
            # Its steps cost far less than IPOPT's, which also wander where the robust loss is flat.
            self._scout.solve(window)
        for _ in range(_CAP_ROUNDS):
            problem.transfer.write_start(window)
            try:
                solution = self.ipopt.solve(problem.model, self.options, deadline)
                if not solution.converged:
                    return np.inf
                cost = self.ipopt.nlp.objective(solution.x)
            except TimeoutError:
                return np.inf
            self.ipopt.load(solution)
            window.move_to(problem.transfer.read_states())
            if not self._caps_have_changed(window):
                break
        return cost

    def _caps_have_changed(self, window: Window) -> bool:
        """The paper's min jumps, so each cap is on or off during a solve, and checked after it."""
        settings = self.settings
        has_caps = settings.process_cov_max.size or settings.measurement_cov_max.size
        if not (has_caps and settings.scheme.weights_vary):
            return False
        assumed = window.weights.capped.copy()
        window.weigh()
        return bool((window.weights.capped != assumed)[window.first : -1].any())
