"""Makes this solver answer to the names of Pyomo's own ipopt."""

from collections.abc import Callable
from functools import partial

import pyomo.environ as pyo  # It registers Pyomo's solvers, which must not come later.
from pyomo.common.factory import Factory

from .._types import PyomoObject
from .backends import choose_backend
from .interface import IpoptSolver
from .interface_v2 import IpoptV2, LegacyIpoptV2, factory

_ABOUT = "IPOPT in this process (gpmhe.ipopt)"


def register_as_ipopt(backend: str | None = None) -> None:
    """From now on, Pyomo's and IDAES's solvers "ipopt" and "ipopt_v2" are `gpmhe.ipopt`.

    So is "ipopt" in `pyomo.contrib.solver`. Solvers that were made earlier stay as they are.
    `backend` is "cyipopt" or "casadi"; the default is cyipopt, if it is installed.
    """
    backend = choose_backend(backend)
    # Pyomo's "ipopt" heeds scaling factors only if IPOPT's options ask for that.
    unscaled = partial(IpoptSolver, writer_config={"scale_model": False}, backend=backend)
    _replace(pyo.SolverFactory, "ipopt", unscaled)
    _replace(pyo.SolverFactory, "ipopt_v2", partial(LegacyIpoptV2, backend=backend))
    _replace(factory.SolverFactory, "ipopt", partial(IpoptV2, backend=backend))


def _replace(solvers: PyomoObject, name: str, make: Callable[..., PyomoObject]) -> None:
    present: PyomoObject = solvers.get_class(name) if name in solvers else None
    if type(present).__name__ == "SolverWrapper":  # IDAES's, which adds its default options.
        present.solver = make
    else:
        Factory.register(solvers, name, _ABOUT)(make)
