"""Makes this solver answer to the names of Pyomo's own ipopt."""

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
    own: dict[str, PyomoObject] = {"backend": choose_backend(backend)}
    # Pyomo's "ipopt" heeds scaling factors only with nlp_scaling_method="user-scaling".
    unscaled = {"scale_model": False}
    _replace(pyo.SolverFactory, "ipopt", partial(IpoptSolver, writer_config=unscaled, **own))
    _replace(pyo.SolverFactory, "ipopt_v2", partial(LegacyIpoptV2, **own))
    _replace(factory.SolverFactory, "ipopt", partial(IpoptV2, **own))


def _replace(solvers: PyomoObject, name: str, make: PyomoObject) -> None:
    present = solvers.get_class(name) if name in solvers else None
    if type(present).__name__ == "SolverWrapper":  # IDAES's, which adds its default options.
        present.solver = make  # type: ignore[union-attr]
    else:
        Factory.register(solvers, name, _ABOUT)(make)
