"""Loads the model and the physics that the flags name."""

import importlib
import runpy
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from .._types import Keywords
from ..errors import InputError, unknown_name
from ..model.file.reading import load
from ..model.model import Model

if TYPE_CHECKING:
    from ..physics.physics import Physics


def load_model(arguments: Namespace) -> Model:
    return load(arguments.model, physics=named_physics(arguments))


def named_physics(arguments: Namespace) -> "Physics | None":
    """The name may also be that of a function which returns it."""
    if not arguments.physics:
        return None
    source, _, name = arguments.physics.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(f"--physics is {arguments.physics!r}; write FILE.py:NAME or MODULE:NAME.")
    defined = _definitions(source)
    if name not in defined:
        public = [each for each in defined if not each.startswith("_")]
        raise unknown_name("name", name, public, f" in {source}")
    return defined[name]() if callable(defined[name]) else defined[name]


def _definitions(source: str) -> Keywords:
    """Of a file or a module. This is the one place where code is run, and only the user's own."""
    try:
        if source.endswith(".py"):
            sys.path.insert(0, str(Path(source).resolve().parent))  # It may import its neighbours.
            return runpy.run_path(source)
        return vars(importlib.import_module(source))
    except (OSError, ImportError, SyntaxError) as error:
        raise InputError(
            f"Cannot load the physics from {source} ({error}); check --physics."
        ) from error
