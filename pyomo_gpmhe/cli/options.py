"""From the flags that commands share to the library's arguments."""

import importlib
import re
import runpy
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .._files import check_destination
from .._types import Keywords
from ..errors import DataWarning, InputError, positive, unknown_name
from ..logs.options import Options
from ..logs.reader import read_log
from ..logs.table import find_column
from .arguments import LAYOUT_FLAGS

if TYPE_CHECKING:
    from ..model.model import Model
    from ..physics.physics import Physics


def read(path: str, arguments: Namespace) -> pd.DataFrame:
    flags = [each.name for each in fields(Options) if each.name != "resample"]
    return read_log(path, **{name: getattr(arguments, name) for name in flags})


def read_labs(arguments: Namespace) -> list[pd.DataFrame]:
    """Of the flags for logs, only those that tell how the site writes times and numbers apply."""
    flags = "date_order", "timezone", "time_unit", "decimal"
    settled = {name: getattr(arguments, name) for name in flags}
    settled |= {name: getattr(arguments, f"lab_{name}") for name in LAYOUT_FLAGS}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            tables = [read_log(path, **settled, resample=False) for path in arguments.labs]
    except InputError as error:
        raise InputError(_with_lab_flags(str(error))) from error
    for each in caught:
        warnings.warn(_with_lab_flags(str(each.message)), each.category, stacklevel=2)
    return tables


def _with_lab_flags(message: str) -> str:
    flags = "|".join(name.replace("_", "-") for name in LAYOUT_FLAGS)
    return re.sub(rf"(?<=[ (])--({flags})(?![\w-])", r"--lab-\1", message)


def named_physics(arguments: Namespace) -> "Physics | None":
    """The one place where code is run, and only code that the user names."""
    if not arguments.physics:
        return None
    source, _, name = arguments.physics.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(f"--physics is {arguments.physics!r}; write FILE.py:NAME or MODULE:NAME.")
    try:
        if source.endswith(".py"):
            sys.path.insert(0, str(Path(source).resolve().parent))
            found = runpy.run_path(source)
        else:
            found = vars(importlib.import_module(source))
    except (OSError, ImportError, SyntaxError) as error:
        raise InputError(
            f"Cannot load the physics from {source} ({error}); check --physics."
        ) from error
    if name not in found:
        raise unknown_name("name", name, (key for key in found if key[0] != "_"), f" in {source}")
    return found[name]() if callable(found[name]) else found[name]


def load_model(arguments: Namespace) -> "Model":
    from ..model.file.reading import load

    return load(arguments.model, physics=named_physics(arguments))


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    taken = [Path(each).resolve() for each in inputs if each]
    for path in filter(None, outputs):
        if check_destination(path).resolve() in taken:
            raise InputError(f"Writing {path} would replace a file in use; choose another name.")
        taken.append(Path(path).resolve())


def by_name(arguments: Namespace, names: list[str], *flags: str) -> Keywords:
    """Each flag's NAME=... pairs, with the names spelt as in `names`; None if it was not given."""
    return {
        flag: {find_column(names, name) or name: value for name, value in getattr(arguments, flag)}
        or None
        for flag in flags
    }


def variances(stds: dict[str, float] | None) -> dict[str, float] | None:
    return stds and {name: positive(f"The std of {name!r}", std) ** 2 for name, std in stds.items()}


SENSOR_FLAGS = "valid_range", "max_rate", "frozen_after"


def estimator_options(arguments: Namespace, model: "Model") -> Keywords:
    names = list(dict.fromkeys(model.states + model.measured + model.inputs))
    flags = "prior", "bounds", "lab_std", "bias", "disturbance", "parameters", *SENSOR_FLAGS
    stds = by_name(arguments, names, "prior_std", "process_std", "measurement_std")
    return {
        **{
            name: getattr(arguments, name)
            for name in ("scheme", "solver", "horizon", "discount", "robust", "lab_memory")
        },
        **by_name(arguments, names, *flags),
        **{flag.replace("_std", "_cov"): variances(each) for flag, each in stds.items()},
    }
