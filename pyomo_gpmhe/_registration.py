"""Registers `gpmhe.ipopt` with Pyomo without importing Pyomo.

If Pyomo is not loaded yet, registration waits for whoever imports it first.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FACTORY_MODULE = "pyomo.opt.base.solvers"


def _make_solver(**keywords: Any) -> Any:
    from .solver.interface import IpoptSolver

    return IpoptSolver(**keywords)


def _register(module: ModuleType) -> None:
    module.SolverFactory.register("gpmhe.ipopt", doc="IPOPT in this process")(_make_solver)


class _RegisterOnImport:
    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _FACTORY_MODULE or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            _register(module)

        spec.loader.exec_module = execute_and_register
        return spec


def register_solver() -> None:
    if _FACTORY_MODULE in sys.modules:
        _register(sys.modules[_FACTORY_MODULE])
    else:
        sys.meta_path.insert(0, _RegisterOnImport())
