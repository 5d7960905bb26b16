"""What a backend's IPOPT can do, found by solving a tiny problem with it."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from .._types import Argument, Keywords
from ..errors import InputError
from .backends import BACKENDS
from .graph import Graph
from .nlp import Nlp
from .output import captured
from .protocol import Bounds, Start


def runs_with(backend: str, options: Keywords) -> bool:
    return _trial(backend, tuple(options.items())).is_solved


def version_of(backend: str) -> tuple[int, ...]:
    found = re.search(r"Ipopt version (\d+)\.(\d+)\.(\d+)", _trial(backend, ()).log)
    if not found:
        return (0, 0, 0)
    return tuple(int(number) for number in found.groups())


class _Outcome(NamedTuple):
    is_solved: bool
    log: str


@cache
def _trial(backend: str, options: tuple[tuple[str, Argument], ...]) -> _Outcome:
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.y = pyo.Var()
    model.cost = pyo.Objective(expr=model.x**2 + model.y**2)
    model.total = pyo.Constraint(expr=model.x + model.y == 1)
    nlp = Nlp(Graph([model.cost, model.total]))

    start = Start.cold(np.zeros(2), constraints=1)
    unbounded = np.full(2, np.inf)
    bounds = Bounds(x_low=-unbounded, x_high=unbounded, g_low=np.ones(1), g_high=np.ones(1))
    settings = {"sb": "yes", "option_file_name": ""} | dict(options)
    with captured() as log:
        try:
            ipopt = BACKENDS[backend](nlp, settings)
            is_solved = ipopt.solve(start, bounds).converged
        except InputError:
            is_solved = False
    return _Outcome(is_solved, log.getvalue())
