"""Chooses one of the two ways to reach IPOPT in this process."""

from collections.abc import Callable
from functools import cache

from .._types import Keywords
from ..errors import InputError, require_known
from .nlp import Nlp
from .protocol import Backend
from .via_casadi import CasadiBackend
from .via_cyipopt import CyipoptBackend

BACKENDS: dict[str, Callable[[Nlp, Keywords], Backend]] = {
    "cyipopt": CyipoptBackend,
    "casadi": CasadiBackend,
}


def choose_backend(name: str | None) -> str:
    if name is None:
        return "cyipopt" if _cyipopt_imports() else "casadi"
    require_known("IPOPT backend", [name], BACKENDS)
    if name == "cyipopt" and not _cyipopt_imports():
        raise InputError("cyipopt does not import here; install it, or use backend='casadi'.")
    return name


@cache
def _cyipopt_imports() -> bool:
    try:
        import cyipopt  # noqa: F401
    except (ImportError, OSError, ValueError):  # Absent, or built against other libraries.
        return False
    return True
