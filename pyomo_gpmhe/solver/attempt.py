"""One call of `solve`, as both of Pyomo's solver interfaces need it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from .._types import Argument, Keywords, PyomoObject
from . import statuses
from .diagnosis import diagnosis
from .options import USUAL_PRINT_LEVEL
from .output import captured
from .parts import Pairs
from .persistent import PersistentIpopt
from .presolve import recovered
from .protocol import Solution
from .suffixes import duals_by_suffix
from .trial import version_of

_FIRST_VERSION_WITH_WALL_TIME = (3, 14)
_PRINT_OPTIONS = ("print_level", "outlev", "OF_print_level")


@dataclass
class Attempt:
    status: str  # IPOPT's.
    converged: bool = False
    why: str = ""  # If it failed.
    log: str = ""
    values: Pairs = field(default_factory=list)
    duals: dict[str, Pairs] = field(default_factory=dict)  # By the name of their suffix.
    objective: float | None = None
    sense: int = 1

    @property
    def message(self) -> str:
        ending = self.status.replace("_", " ")
        return f"{ending}. {self.why}" if self.why else ending


def attempt(
    ipopt: PersistentIpopt,
    model: PyomoObject,
    options: Mapping[str, Argument],
    time_limit: float | None,
    streams: Sequence[TextIO] | None,
) -> Attempt:
    """IPOPT's log is kept, and copied to the streams. If they are None, it writes a log only if
    the options ask for one."""
    deadline = np.inf if time_limit is None else time.perf_counter() + float(time_limit)
    has_print_level = any(options.get(name) is not None for name in _PRINT_OPTIONS)
    settings = dict(options)
    if streams is not None and not has_print_level:
        settings["print_level"] = USUAL_PRINT_LEVEL

    try:
        ipopt.compile(model, deadline)
        if time_limit is not None:
            settings |= _time_limit_option(ipopt.backend, deadline)
    except TimeoutError:
        why = "The time ran out while the model was being compiled."
        return Attempt(statuses.WALL_TIME_LIMIT, why=why)
    ipopt.prepare(settings)

    if streams is None and not has_print_level:
        return _outcome(ipopt, ipopt.solve_compiled(model), log="")
    with captured(streams or ()) as log:
        solution = ipopt.solve_compiled(model)
    return _outcome(ipopt, solution, log.getvalue())


def _time_limit_option(backend: str, deadline: float) -> Keywords:
    """Gives IPOPT the time that is left, or raises TimeoutError if there is none."""
    has_wall_time = version_of(backend) >= _FIRST_VERSION_WITH_WALL_TIME
    seconds_left = deadline - time.perf_counter()
    if seconds_left <= 0:
        raise TimeoutError
    name = "max_wall_time" if has_wall_time else "max_cpu_time"
    return {name: seconds_left}


def _outcome(ipopt: PersistentIpopt, solution: Solution, log: str) -> Attempt:
    nlp, graph = ipopt.nlp, ipopt.nlp.graph
    found = Attempt(solution.status, solution.converged, log=log, sense=graph.sense)
    if not solution.converged:
        found.why = diagnosis(nlp, solution, ipopt.bounds)

    values = list(zip(graph.variables, ipopt.values(solution).tolist()))
    found.values = values + recovered(values, graph.eliminated)
    if not graph.eliminated:
        found.duals = duals_by_suffix(nlp, solution)
    if graph.objective is not None:
        found.objective = nlp.objective(solution.x) / nlp.f_scale
    return found
