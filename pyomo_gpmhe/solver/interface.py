"""`SolverFactory("gpmhe.ipopt")`, with the interface of Pyomo's ordinary solvers."""

import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import TextIO

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.core import Constraint, NumericLabeler
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt import Solution as PyomoSolution
from pyomo.repn.plugins.nl_writer import NLWriter

from .._types import Argument, Keywords, PyomoObject
from ..errors import InputError, require_known
from . import statuses
from .attempt import Attempt, attempt
from .options import asks_for_user_scaling
from .parts import Pairs
from .persistent import PersistentIpopt
from .suffixes import import_suffixes
from .trial import runs_with, version_of

_TERMINATION = {
    statuses.INFEASIBLE: TerminationCondition.infeasible,
    statuses.DIVERGING: TerminationCondition.unbounded,
    statuses.ITERATION_LIMIT: TerminationCondition.maxIterations,
    statuses.CPU_TIME_LIMIT: TerminationCondition.maxTimeLimit,
    statuses.WALL_TIME_LIMIT: TerminationCondition.maxTimeLimit,
    statuses.TINY_STEP: TerminationCondition.minStepLength,
    statuses.INTERRUPTED: TerminationCondition.userInterrupt,
    statuses.TOO_FEW_FREE: TerminationCondition.invalidProblem,
    statuses.INVALID_PROBLEM: TerminationCondition.invalidProblem,
}
_ERRORS = (TerminationCondition.error, TerminationCondition.invalidProblem)
# These concern a solver's executable and its files. There are none, so they have no effect.
_ABOUT_THE_EXECUTABLE = ("executable", "solver_io", "validate", "type", "doc", "name", "solver")
_ABOUT_FILES = (
    "keepfiles",
    "solnfile",
    "solver_io",
    "format",
    "io_options",
    "available",
    "select",
    "warmstart",
    "output_fixed_variable_bounds",
    "include_all_variable_bounds",
    *NLWriter.CONFIG.keys(),
)


class IpoptSolver(OptSolver):
    """IPOPT in this process. It translates a model again only if its structure has changed."""

    def __init__(
        self,
        *,
        options: Mapping[str, Argument] | None = None,
        backend: str | None = None,
        solver_options: Mapping[str, Argument] | None = None,
        writer_config: Mapping[str, Argument] | None = None,
        **keywords: Argument,
    ) -> None:
        """Other keywords are IPOPT's options."""
        super().__init__(type="gpmhe.ipopt", name=keywords.get("name", "gpmhe.ipopt"))
        for name in _ABOUT_THE_EXECUTABLE:
            keywords.pop(name, None)
        self.options = Bunch(**_merged(options, solver_options, keywords))

        self.config = ConfigDict()  # IDAES's initializers set this, as for ipopt_v2.
        self.config.declare("writer_config", NLWriter.CONFIG(dict(writer_config or {})))
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self._ipopt = PersistentIpopt(backend)

    @property
    def backend(self) -> str:
        return self._ipopt.backend

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return (*version_of(self.backend), 0)

    def executable(self) -> None:
        return None

    def has_linear_solver(self, linear_solver: str) -> bool:
        return runs_with(self.backend, {"linear_solver": linear_solver})

    def solve(
        self,
        model: PyomoObject,
        *,
        tee: bool = False,
        options: Mapping[str, Argument] | None = None,
        options_string: str = "",
        solver_options: Mapping[str, Argument] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        logfile: str | None = None,
        suffixes: Iterable[str] | None = None,
        report_timing: bool = False,
        writer_config: Mapping[str, Argument] | None = None,
        **about_files: Argument,
    ) -> SolverResults:
        require_known("keyword of solve", about_files, _ABOUT_FILES)
        settings = _merged(self.options, options, solver_options)
        settings |= self._options_string_to_dict(options_string)
        writer = self.config.writer_config(dict(writer_config or {}))
        self._ipopt.scales = writer.scale_model or asks_for_user_scaling(settings)

        started = time.perf_counter()
        with ExitStack() as files:
            streams: list[TextIO] = []
            if tee:
                streams.append(sys.stdout)
            if logfile:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
            found = attempt(self._ipopt, model, settings, timelimit, streams or None)
        results = self._results(model, found)
        results.solver.time = time.perf_counter() - started
        if report_timing:
            print(f"      {results.solver.time:6.2f} seconds required for solver")

        wanted_suffixes = set(import_suffixes(model)) | set(suffixes or [])
        _attach(found, results, wanted_suffixes)
        if load_solutions:
            _load(model, results)
        return results

    def _results(self, model: PyomoObject, found: Attempt) -> SolverResults:
        results = SolverResults()
        condition, status = _ending(found)
        solver = results.solver
        solver.name = self.name
        solver.message = found.message
        solver.termination_condition = condition
        solver.status = status

        problem = results.problem
        problem.name = model.name
        problem.sense = found.sense
        problem.number_of_variables = len(found.values)
        problem.number_of_constraints = len(found.duals.get("dual", []))
        problem.number_of_objectives = int(found.objective is not None)
        if found.converged:
            if found.sense > 0:
                problem.upper_bound = found.objective or 0.0
            else:
                problem.lower_bound = found.objective or 0.0
        return results


def _merged(*layers: Mapping[str, Argument] | None) -> Keywords:
    """Later ones override earlier ones."""
    merged: Keywords = {}
    for layer in layers:
        merged.update(layer or {})
    return merged


def _ending(found: Attempt) -> tuple[TerminationCondition, SolverStatus]:
    if found.converged:
        return TerminationCondition.optimal, SolverStatus.ok
    condition = _TERMINATION.get(found.status, TerminationCondition.error)
    status = SolverStatus.error if condition in _ERRORS else SolverStatus.warning
    return condition, status


def _attach(found: Attempt, results: SolverResults, suffixes: set[str]) -> None:
    """Puts the solution where `model.solutions.load_from(results)` finds it."""
    symbols = SymbolMap(NumericLabeler("s"))
    stored = PyomoSolution()
    stored.status = SolutionStatus.optimal if found.converged else SolutionStatus.other

    def store(key: str, pairs: Pairs) -> None:
        for component, value in pairs:
            table = stored.constraint if component.ctype is Constraint else stored.variable
            entry = table.setdefault(symbols.getSymbol(component), {})
            entry[key] = value

    store("Value", found.values)
    for name, pairs in found.duals.items():
        if name in suffixes:
            store("Dual" if name == "dual" else name, pairs)

    stored._cuid = False
    results.solution.insert(stored)
    results._smap = symbols


def _load(model: PyomoObject, results: SolverResults) -> None:
    if results.solver.status == SolverStatus.error:
        raise InputError(
            "Cannot load a SolverResults object with bad status: error. "  # Pyomo's own words.
            f"IPOPT ended with {results.solver.message}"
        )
    if not hasattr(model, "solutions"):  # A block gets them as it does from Pyomo's writers.
        model.solutions = ModelSolutions(model)
    model.solutions.load_from(results)
    results.solution.clear()
