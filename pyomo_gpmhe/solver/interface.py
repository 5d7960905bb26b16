"""`SolverFactory("gpmhe.ipopt")`."""

import sys
import time
from contextlib import ExitStack
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.common.tee import TeeStream, capture_output
from pyomo.core import Suffix
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution as PyomoSolution
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .backends import Solution
from .persistent import PersistentIpopt

_TERMINATION = {
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Search_Direction_Becomes_Too_Small": TerminationCondition.minStepLength,
    "User_Requested_Stop": TerminationCondition.userInterrupt,
    "Not_Enough_Degrees_Of_Freedom": TerminationCondition.invalidProblem,
    "Invalid_Problem_Definition": TerminationCondition.invalidProblem,
}


class IpoptSolver:
    """IPOPT in this process. It compiles a model again only if its structure has changed."""

    name = "gpmhe.ipopt"

    def __init__(
        self, *, options: dict[str, Any] | None = None, backend: str | None = None, **ipopt: Any
    ) -> None:
        self.options = Bunch(**(options or {}), **ipopt)
        self._ipopt = PersistentIpopt(backend)

    @property
    def backend(self) -> str:
        return self._ipopt.backend

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> "IpoptSolver":
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        logfile: str | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
    ) -> SolverResults:
        """The last two arguments concern solver files; there are none, so they have no effect."""
        settings = {**self.options, **(options or {})}
        if timelimit is not None:
            settings["max_wall_time"] = float(timelimit)
        started = time.perf_counter()
        with ExitStack() as stack:
            if tee or logfile:
                settings.setdefault("print_level", 5)
                streams = [sys.stdout] if tee else []
                if logfile:
                    streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))
                stack.enter_context(capture_output(TeeStream(*streams), capture_fd=True))
            solution = self._ipopt.solve(model, settings)
        results = self._results(model, solution)
        results.solver.time = time.perf_counter() - started
        if not load_solutions:
            self._attach(model, solution, results)
        elif results.solver.status != SolverStatus.error:
            self._ipopt.load(solution)
            for suffix, pairs in self._duals(model, solution):
                suffix.clear()
                suffix.update(pairs)
        return results

    def _results(self, model: Any, solution: Solution) -> SolverResults:
        nlp, results = self._ipopt.nlp, SolverResults()
        condition = _TERMINATION.get(solution.status, TerminationCondition.error)
        condition = TerminationCondition.optimal if solution.converged else condition
        results.solver.name = self.name
        results.solver.message = solution.status.replace("_", " ")
        results.solver.termination_condition = condition
        results.solver.status = (
            SolverStatus.ok
            if solution.converged
            else SolverStatus.error
            if condition in (TerminationCondition.error, TerminationCondition.invalidProblem)
            else SolverStatus.warning
        )
        results.problem.name = model.name
        results.problem.number_of_variables = len(nlp.variables)
        results.problem.number_of_constraints = len(nlp.all_constraints)
        results.problem.number_of_objectives = int(nlp.goal is not None)
        if nlp.goal is not None:
            results.problem.sense = nlp.goal.sense
        if solution.converged:
            side = "upper_bound" if nlp.sense > 0 else "lower_bound"
            setattr(results.problem, side, nlp.objective(solution.x) / nlp.f_scale)
        return results

    def _duals(self, model: Any, solution: Solution) -> list[tuple[Any, list]]:
        """For each import suffix, ∂objective/∂bound: the signs of the ipopt executable."""
        nlp = self._ipopt.nlp
        duals = np.zeros(len(nlp.kept))
        duals[nlp.kept] = -solution.multipliers * nlp.g_scale / nlp.f_scale
        per_bound = -nlp.x_scale / nlp.f_scale
        found = {
            "dual": (nlp.all_constraints, duals),
            "ipopt_zL_out": (nlp.variables, np.minimum(solution.bound_multipliers, 0) * per_bound),
            "ipopt_zU_out": (nlp.variables, np.maximum(solution.bound_multipliers, 0) * per_bound),
        }
        return [
            (suffix, list(zip(components, values.tolist())))
            for name, (components, values) in found.items()
            if isinstance(suffix := model.component(name), Suffix) and suffix.import_enabled()
        ]

    def _attach(self, model: Any, solution: Solution, results: SolverResults) -> None:
        """Puts the solution where `model.solutions.load_from(results)` finds it."""
        nlp, symbols, stored = self._ipopt.nlp, SymbolMap(), PyomoSolution()
        stored.status = SolutionStatus.optimal if solution.converged else SolutionStatus.other
        for variable, value in zip(nlp.variables, self._ipopt.values(solution).tolist()):
            stored.variable[symbols.getSymbol(variable, str)] = {"Value": value}
        for suffix, pairs in self._duals(model, solution):
            table = stored.constraint if suffix.local_name == "dual" else stored.variable
            for component, value in pairs:
                table.setdefault(symbols.getSymbol(component, str), {})[suffix.local_name] = value
        stored._cuid = False
        results.solution.insert(stored)
        results._smap = symbols
