"""The same solver for the factory of `pyomo.contrib.solver`, and as Pyomo's `ipopt_v2`."""

import re
import time
from collections.abc import Iterable
from datetime import datetime, timezone
from importlib import import_module
from importlib.util import find_spec

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter

from .._types import Argument, PyomoObject
from ..errors import InputError
from . import statuses
from .attempt import Attempt, attempt
from .options import asks_for_user_scaling
from .parts import Pairs
from .persistent import PersistentIpopt
from .suffixes import import_suffixes
from .trial import runs_with, version_of

# This part of Pyomo is still changing. Wherever a name is looked for here, releases differ in it.
_HOME = "pyomo.contrib.solver.common"
if not find_spec(_HOME):
    _HOME = "pyomo.contrib.solver"
base = import_module(f"{_HOME}.base")
factory = import_module(f"{_HOME}.factory")
results = import_module(f"{_HOME}.results")
util = import_module(f"{_HOME}.util")

_Base: PyomoObject = base.SolverBase
_LegacyWrapper: PyomoObject = base.LegacySolverWrapper
_TERMINATION = {
    statuses.INFEASIBLE: "locallyInfeasible",
    statuses.DIVERGING: "unbounded",
    statuses.ITERATION_LIMIT: "iterationLimit",
    statuses.CPU_TIME_LIMIT: "maxTimeLimit",
    statuses.WALL_TIME_LIMIT: "maxTimeLimit",
    statuses.INTERRUPTED: "interrupted",
}


class _Loader:
    """Pyomo's SolutionLoader. Its base class and its names differ from release to release."""

    def __init__(self, model: PyomoObject, found: Attempt) -> None:
        self._model = model
        self._found = found

    def get_number_of_solutions(self) -> int:
        return int(bool(self._found.values))

    def get_solution_ids(self) -> list[None]:
        return [None] * self.get_number_of_solutions()

    def get_vars(self, vars_to_load: Iterable[PyomoObject] | None = None) -> ComponentMap:
        return _chosen(self._found.values, vars_to_load)

    get_primals = get_vars

    def get_duals(
        self, cons_to_load: Iterable[PyomoObject] | None = None
    ) -> dict[PyomoObject, float]:
        return dict(_chosen(self._duals("dual"), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Iterable[PyomoObject] | None = None) -> ComponentMap:
        return _chosen(self._duals("rc"), vars_to_load)

    def _duals(self, name: str) -> Pairs:
        if name not in self._found.duals:
            raise InputError(
                "This solve gave no duals; give the model a dual suffix, or solve with "
                "writer_config={'linear_presolve': False}."
            )
        return self._found.duals[name]

    def load_vars(self, vars_to_load: Iterable[PyomoObject] | None = None) -> None:
        for variable, value in self.get_vars(vars_to_load).items():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        for name, suffix in import_suffixes(self._model).items():
            suffix.clear()
            suffix.update(self._found.duals.get(name, []))

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()


def _chosen(pairs: Pairs, wanted: Iterable[PyomoObject] | None) -> ComponentMap:
    every = ComponentMap(pairs)
    if wanted is None:
        return every
    return ComponentMap((each, every[each]) for each in wanted)


class IpoptV2(_Base):
    """IPOPT in this process."""

    CONFIG = _Base.CONFIG()
    CONFIG.declare("writer_config", NLWriter.CONFIG())
    CONFIG.declare("executable", ConfigValue(description="Has no effect."))
    name = "gpmhe.ipopt"

    def __init__(self, *, backend: str | None = None, **config: Argument) -> None:
        super().__init__(**config)
        self._ipopt = PersistentIpopt(backend)

    def available(self) -> PyomoObject:
        holder = base if hasattr(base, "Availability") else _Base
        return holder.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version_of(self._ipopt.backend)

    def is_persistent(self) -> bool:
        return False

    def has_linear_solver(self, linear_solver: str) -> bool:
        return runs_with(self._ipopt.backend, {"linear_solver": linear_solver})

    def solve(self, model: PyomoObject, **keywords: Argument) -> PyomoObject:
        config = self.config(value=keywords, preserve_implicit=True)
        options = config.solver_options.value()
        answer = results.Results()
        started = time.perf_counter()
        answer.timing_info.start_timestamp = datetime.now(timezone.utc)

        writer = config.writer_config
        self._ipopt.presolves = writer.linear_presolve and not import_suffixes(model)
        self._ipopt.scales = writer.scale_model or asks_for_user_scaling(options)
        StaleFlagManager.mark_all_as_stale()
        found = attempt(self._ipopt, model, options, config.time_limit, config.tee or [])

        _write_ending(found, answer)
        _write_log(found, answer)
        answer.solver_name = self.name
        answer.solver_version = self.version()
        answer.solution_loader = _Loader(model, found)
        config_key = "solver_config" if "solver_config" in answer else "solver_configuration"
        answer[config_key] = config
        answer.timing_info.timer = config.timer or HierarchicalTimer()
        answer.timing_info.wall_time = time.perf_counter() - started

        if config.raise_exception_on_nonoptimal_result and not found.converged:
            failure = getattr(util, "NoOptimalSolutionError", RuntimeError)
            raise failure(
                f"IPOPT ended with {found.message.removesuffix('.')}. To go on from there, set "
                "raise_exception_on_nonoptimal_result=False."
            )
        if config.load_solutions:
            answer.solution_loader.load_solution()
        return answer


def _write_ending(found: Attempt, answer: PyomoObject) -> None:
    conditions, verdicts = results.TerminationCondition, results.SolutionStatus
    if found.converged:
        answer.termination_condition = conditions.convergenceCriteriaSatisfied
        answer.solution_status = verdicts.optimal
        answer.incumbent_objective = found.objective
        return

    answer.termination_condition = conditions[_TERMINATION.get(found.status, "error")]
    if found.status == statuses.INFEASIBLE:
        answer.solution_status = verdicts.infeasible
    elif found.values:
        answer.solution_status = getattr(verdicts, "unknown", verdicts.infeasible)


def _write_log(found: Attempt, answer: PyomoObject) -> None:
    iterations = re.search(r"Number of Iterations\.*: (\d+)", found.log)
    holder = answer if "iteration_count" in answer else answer.extra_info
    holder.iteration_count = int(iterations[1]) if iterations else 0
    answer.solver_log = found.log
    answer.extra_info.solver_message = found.message


class LegacyIpoptV2(_LegacyWrapper, IpoptV2):
    """With the interface of Pyomo's ordinary solvers, as its own `ipopt_v2` has."""

    def _map_results(self, model: PyomoObject, answer: PyomoObject) -> PyomoObject:
        legacy, solution = super()._map_results(model, answer)
        legacy.solver.message = answer.extra_info.solver_message
        return legacy, solution
