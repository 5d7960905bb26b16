"""Soft sensors from plant logs: Gaussian processes and moving horizon estimation in Pyomo.

Names load on first use, so that `gpmhe --help` answers without the numerical stack.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._registration import register_solver as _register_solver

if TYPE_CHECKING:
    from .errors import DataWarning, InputError
    from .estimation.estimator import Estimator
    from .fitting.fit import fit
    from .gp.block import GPBlock
    from .gp.process import GaussianProcess
    from .logs.reader import read_log
    from .logs.tidy.setup import read_setup
    from .mhe.block import MHEBlock
    from .model.file.reading import load
    from .model.model import Model
    from .physics.physics import Physics
    from .solver.standing_in import register_as_ipopt
    from .tracking.estimate import Estimate

__version__ = "0.1.0"

__all__ = [
    "DataWarning",
    "Estimate",
    "Estimator",
    "GPBlock",
    "GaussianProcess",
    "InputError",
    "MHEBlock",
    "Model",
    "Physics",
    "fit",
    "load",
    "read_log",
    "read_setup",
    "register_as_ipopt",
]

_HOMES = {
    "DataWarning": "errors",
    "Estimate": "tracking.estimate",
    "Estimator": "estimation.estimator",
    "GPBlock": "gp.block",
    "GaussianProcess": "gp.process",
    "InputError": "errors",
    "MHEBlock": "mhe.block",
    "Model": "model.model",
    "Physics": "physics.physics",
    "fit": "fitting.fit",
    "load": "model.file.reading",
    "read_log": "logs.reader",
    "read_setup": "logs.tidy.setup",
    "register_as_ipopt": "solver.standing_in",
}
_MODULES = ("reactors", "report", "stability", "surrogate")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    if name in _MODULES:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])


_register_solver()
