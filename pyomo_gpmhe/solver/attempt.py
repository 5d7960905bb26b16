"""One call of `solve`, as both of Pyomo's solver interfaces need it."""

import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
from pyomo.core import Suffix

from .._types import Argument, PyomoObject
from .backends import TIME_LIMIT, Solution
from .diagnosis import diagnosis
from .nlp import Nlp
from .options import USUAL_PRINT_LEVEL
from .output import captured
from .persistent import PersistentIpopt
from .presolve import recovered
from .trial import version_of

_HAS_WALL_TIME = (3, 14)
_PRINT_OPTIONS = ("print_level", "outlev", "OF_print_level")
Pairs = list[tuple[PyomoObject, float]]


@dataclass
class Attempt:
    status: str  # IPOPT's.
    converged: bool = False
    why: str = ""  # If it failed.
    log: str = ""
    values: Pairs = field(default_factory=list)
    # By the name of their suffix: ∂objective/∂bound, with the signs of the ipopt executable.
    duals: dict[str, Pairs] = field(default_factory=dict)
    objective: float | None = None
    sense: int = 1

    @property
    def message(self) -> str:
        return ". ".join(filter(None, (self.status.replace("_", " "), self.why)))


def attempt(
    ipopt: PersistentIpopt,
    model: PyomoObject,
    options: Mapping[str, Argument],
    time_limit: float | None,
    streams: Sequence[PyomoObject] | None,
) -> Attempt:
    """The log is kept, and copied to the streams, unless they are None."""
    deadline = np.inf if time_limit is None else time.perf_counter() + float(time_limit)
    has_print_level = any(options.get(name) is not None for name in _PRINT_OPTIONS)
    settings = dict(options)
    if streams is not None and not has_print_level:
        settings["print_level"] = USUAL_PRINT_LEVEL
    try:
        ipopt.compile(model, deadline)
        if time_limit is not None:
            is_recent = version_of(ipopt.backend) >= _HAS_WALL_TIME
            if (left := deadline - time.perf_counter()) <= 0:
                raise TimeoutError
            settings["max_wall_time" if is_recent else "max_cpu_time"] = left
    except TimeoutError:
        return Attempt(TIME_LIMIT, why="The time ran out while the model was being compiled.")
    ipopt.prepare(settings)
    is_silent = streams is None and not has_print_level
    with nullcontext() if is_silent else captured(*streams or []) as log:
        solution = ipopt.solve_compiled(model)
    nlp = ipopt.nlp
    why = "" if solution.converged else diagnosis(nlp, solution, *ipopt.bounds)
    values = list(zip(nlp.graph.variables, ipopt.values(solution).tolist()))
    return Attempt(
        solution.status,
        solution.converged,
        why,
        log.getvalue() if log else "",
        values + recovered(values, nlp.graph.eliminated),
        {} if nlp.graph.eliminated else _duals(nlp, solution),
        None if nlp.graph.goal is None else nlp.objective(solution.x) / nlp.f_scale,
        nlp.graph.sense,
    )


def _duals(nlp: Nlp, solution: Solution) -> dict[str, Pairs]:
    duals, graph = np.zeros(len(nlp.kept)), nlp.graph
    duals[nlp.kept] = -solution.multipliers * nlp.g_scale / nlp.f_scale
    at_bounds, per_bound = solution.bound_multipliers, -nlp.x_scale / nlp.f_scale
    found = {
        "dual": (graph.constraints, duals),
        "ipopt_zL_out": (graph.variables, np.minimum(at_bounds, 0) * per_bound),
        "ipopt_zU_out": (graph.variables, np.maximum(at_bounds, 0) * per_bound),
        "rc": (graph.variables, at_bounds * per_bound),
    }
    return {name: list(zip(keys, values.tolist())) for name, (keys, values) in found.items()}


def import_suffixes(model: PyomoObject) -> dict[str, PyomoObject]:
    suffixes = model.component_objects(Suffix, active=True, descend_into=False)
    return {each.local_name: each for each in suffixes if each.import_enabled()}
