"""From the flags that commands share to the library's keywords."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from .._files import check_destination
from .._types import Keywords
from ..errors import InputError, positive
from ..logs.table import find_column

if TYPE_CHECKING:
    from ..model.model import Model

SENSOR_FLAGS = ["valid_range", "max_rate", "frozen_after"]
_PLAIN_ESTIMATOR_FLAGS = ["scheme", "solver", "horizon", "discount", "robust", "lab_memory"]
_NAMED_ESTIMATOR_FLAGS = ["prior", "bounds", "lab_std", "bias", "disturbance", "parameters"]


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuses to write over an input, or twice to one file. None is a flag that was not given."""
    taken = [Path(each).resolve() for each in inputs if each]
    for path in filter(None, outputs):
        if check_destination(path).resolve() in taken:
            raise InputError(f"Writing {path} would replace a file in use; choose another name.")
        taken.append(Path(path).resolve())


def as_given(arguments: Namespace, flags: Iterable[str]) -> Keywords:
    return {flag: getattr(arguments, flag) for flag in flags}


def spelt(name: str, names: list[str]) -> str:
    """As in `names`, if it is there but for its case or the like. Otherwise the library says so."""
    return find_column(names, name) or name


def by_name(pairs: list[tuple[str, object]], names: list[str]) -> Keywords | None:
    """A flag's NAME=... pairs, spelt as in `names`. None if it was not given."""
    return {spelt(name, names): value for name, value in pairs} or None


def variances(stds: list[tuple[str, object]], names: list[str]) -> dict[str, float] | None:
    """From a flag's NAME=STD pairs."""
    given = by_name(stds, names)
    if given is None:
        return None
    return {name: positive(f"The std of {name!r}", std) ** 2 for name, std in given.items()}


def estimator_options(arguments: Namespace, model: "Model") -> Keywords:
    names = list(dict.fromkeys(model.states + model.measured + model.inputs))
    keywords = as_given(arguments, _PLAIN_ESTIMATOR_FLAGS)
    for flag in _NAMED_ESTIMATOR_FLAGS + SENSOR_FLAGS:
        keywords[flag] = by_name(getattr(arguments, flag), names)
    keywords["prior_cov"] = variances(arguments.prior_std, names)
    keywords["process_cov"] = variances(arguments.process_std, names)
    keywords["measurement_cov"] = variances(arguments.measurement_std, names)
    return keywords
