"""Registers `gpmhe.ipopt` with Pyomo without importing Pyomo.

If Pyomo is not loaded yet, registration waits for whoever imports it first.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

from ._types import Argument, PyomoObject


def _make_solver(**keywords: Argument) -> PyomoObject:
    from .solver.interface import IpoptSolver

    return IpoptSolver(**keywords)


def _make_solver_v2(**keywords: Argument) -> PyomoObject:
    from .solver.interface_v2 import IpoptV2

    keywords.setdefault("writer_config", {"linear_presolve": False})  # So that there are duals.
    return IpoptV2(**keywords)


# By the module that holds a SolverFactory. Later releases of Pyomo moved the second to the third.
_MAKERS = {
    "pyomo.opt.base.solvers": _make_solver,
    "pyomo.contrib.solver.factory": _make_solver_v2,
    "pyomo.contrib.solver.common.factory": _make_solver_v2,
}


def _register(name: str, module: ModuleType) -> None:
    from pyomo.common.factory import Factory

    # The newer factory's own `register` would replace the entry in the older one too.
    register = Factory.register(module.SolverFactory, "gpmhe.ipopt", "IPOPT in this process")
    register(_MAKERS[name])


class _RegisterOnImport:
    """A finder for `sys.meta_path`, which registers the solver once a factory's module has run."""

    _is_searching = False  # The search for the real spec comes by this finder again.

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _MAKERS or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec: PyomoObject = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is None:
            return None
        # Pyomo's own loader serves the old name of a module that has moved.
        if type(spec.loader).__module__.startswith("pyomo."):
            return None

        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            _register(name, module)

        spec.loader.exec_module = execute_and_register
        return spec


def register_solver() -> None:
    for name in _MAKERS.keys() & sys.modules.keys():
        _register(name, sys.modules[name])
    sys.meta_path.insert(0, _RegisterOnImport())
