"""What a backend's IPOPT can do, found by solving a tiny problem with it."""

import re
from functools import cache

import numpy as np
import pyomo.core as pyo

from .._types import Argument
from ..errors import InputError
from .backends import BACKENDS, Bounds, Start
from .graph import Graph
from .nlp import Nlp
from .output import captured

Options = tuple[tuple[str, Argument], ...]


@cache
def _trial(backend: str, options: Options) -> tuple[bool, str]:
    """Whether it is solved, and IPOPT's log."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.cost = pyo.Objective(expr=model.x**2 + model.y**2)
    model.total = pyo.Constraint(expr=model.x + model.y == 1)
    nlp = Nlp(Graph([model.cost, model.total]))
    bounds = Bounds(np.full(2, -np.inf), np.full(2, np.inf), np.ones(1), np.ones(1))
    with captured() as log:
        try:
            ipopt = BACKENDS[backend](nlp, {"sb": "yes", "option_file_name": "", **dict(options)})
            is_solved = ipopt.solve(Start.cold(np.zeros(2), 1), bounds).converged
        except InputError:
            is_solved = False
    return is_solved, log.getvalue()


def runs_with(backend: str, options: Options) -> bool:
    return _trial(backend, options)[0]


def version_of(backend: str) -> tuple[int, ...]:
    found = re.search(r"Ipopt version (\d+)\.(\d+)\.(\d+)", _trial(backend, ())[1])
    return tuple(map(int, found.groups())) if found else (0, 0, 0)
