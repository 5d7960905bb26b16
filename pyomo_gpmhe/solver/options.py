"""From options as people give them to the ipopt executable, to those of IPOPT as a library."""

import numbers
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache

import numpy as np

from .._types import Argument, Keywords, PyomoObject
from ..errors import InputError, warn
from .trial import runs_with

# The executable takes these for itself.
_RENAMED = {"maxit": "max_iter", "outlev": "print_level"}
_DROPPED = ("halt_on_ampl_error", "wantsol", "solver")
_IS_PATH = re.compile(r"(_file|_file_name|lib)$")
_OF_HSL = re.compile(r"ma(27|28|57|77|86|97)")
# An option's value that needs HSL, and what stands in for it.
_WITHOUT_HSL = {
    "linear_solver": (_OF_HSL, "mumps"),
    "dependency_detector": (_OF_HSL, "mumps"),
    "linear_system_scaling": (re.compile("mc19"), "none"),
    "nlp_scaling_method": (re.compile("equilibration-based"), "gradient-based"),
}
USUAL_PRINT_LEVEL = 5
_LARGEST_INTEGER = 2**31 - 1


def for_library(given: Mapping[str, Argument], backend: str) -> Keywords:
    options: Keywords = {"print_level": 0, "sb": "yes", "honor_original_bounds": "yes"}
    for name, value in given.items():
        name = str(name).removeprefix("OF_")
        if value is not None and name not in _DROPPED:
            options[_RENAMED.get(name, name)] = _plain(name, value)
    if "output_file" in options:  # Or it would be as silent as the screen.
        options.setdefault("file_print_level", USUAL_PRINT_LEVEL)
    if options.get("nlp_scaling_method") == "user-scaling":  # Already applied, in `Nlp`.
        options["nlp_scaling_method"] = "none"
    return _with_what_there_is(options, backend)


def _plain(name: str, value: PyomoObject) -> PyomoObject:
    """A str, an int if it is whole, or a float."""
    if isinstance(value, (bool, np.bool_)):
        return "yes" if value else "no"
    if isinstance(value, (str, os.PathLike)):
        value = str(value).strip("\"'")
        if not _IS_PATH.search(name):
            with suppress(ValueError):
                value = float(re.sub(r"(?<=[\d.])[dD]", "e", value))  # As in Fortran's 1d-8.
    if isinstance(value, str):
        return value
    if not isinstance(value, numbers.Real):
        raise InputError(f"The IPOPT option {name} is {value!r}; give a number or a word.")
    number = float(value)
    return int(number) if number.is_integer() and abs(number) <= _LARGEST_INTEGER else number


def _with_what_there_is(options: Keywords, backend: str) -> Keywords:
    library = (("hsllib", options["hsllib"]),) if "hsllib" in options else ()
    for name, (needs_hsl, instead) in _WITHOUT_HSL.items():
        value = str(options.get(name, "")).lower()
        if needs_hsl.fullmatch(value) and not runs_with(backend, (*library, (name, value))):
            _tell_once(name, instead)
            options[name] = instead
    in_use = {options.get(name) for name in _WITHOUT_HSL}
    return {  # An IPOPT without one of HSL's solvers may not know its settings either.
        name: value
        for name, value in options.items()
        if not (_OF_HSL.match(name) and name[:4] not in in_use and "mumps" in in_use)
    }


@cache
def _tell_once(name: str, instead: str) -> None:
    shown = "MUMPS" if instead == "mumps" else repr(instead)
    warn(f"The option {name} asks for HSL, which this IPOPT lacks; it uses {shown} instead.")
