"""From options as people give them to the ipopt executable, to those of IPOPT as a library."""

import numbers
import os
import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from .._types import Argument, Keywords
from ..errors import InputError, warn
from .trial import runs_with

USUAL_PRINT_LEVEL = 5
_LARGEST_INTEGER = 2**31 - 1

# The executable takes these for itself.
_RENAMED = {"maxit": "max_iter", "outlev": "print_level"}
_DROPPED = ("halt_on_ampl_error", "wantsol", "solver")

_NAMES_A_PATH = re.compile(r"(_file|_file_name|lib)$")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD]")  # As in 1d-8.
_HSL_SOLVER = re.compile(r"ma(27|28|57|77|86|97)")


class _Fallback(NamedTuple):
    needs_hsl: re.Pattern[str]  # Such values of the option.
    instead: str


_WITHOUT_HSL = {
    "linear_solver": _Fallback(_HSL_SOLVER, "mumps"),
    "dependency_detector": _Fallback(_HSL_SOLVER, "mumps"),
    "linear_system_scaling": _Fallback(re.compile("mc19"), "none"),
    "nlp_scaling_method": _Fallback(re.compile("equilibration-based"), "gradient-based"),
}


def for_library(given: Mapping[str, Argument], backend: str) -> Keywords:
    options: Keywords = {"print_level": 0, "sb": "yes", "honor_original_bounds": "yes"}
    for name, value in given.items():
        name = str(name).removeprefix("OF_")
        if value is not None and name not in _DROPPED:
            options[_RENAMED.get(name, name)] = _plain(name, value)

    if "output_file" in options:  # Or it would be as silent as the screen.
        options.setdefault("file_print_level", USUAL_PRINT_LEVEL)
    if asks_for_user_scaling(options):  # It is already applied, in `Nlp`.
        options["nlp_scaling_method"] = "none"
    _replace_missing_hsl(options, backend)
    return _without_idle_hsl_settings(options)


def asks_for_user_scaling(options: Mapping[str, Argument]) -> bool:
    """Whether the options tell IPOPT to go by the model's scaling_factor suffixes."""
    return bool(options.get("nlp_scaling_method") == "user-scaling")


def _plain(name: str, value: Argument) -> str | int | float:
    """A number is an int if it is whole."""
    if isinstance(value, (bool, np.bool_)):
        return "yes" if value else "no"

    if isinstance(value, (str, os.PathLike)):
        text = str(value).strip("\"'")
        if _NAMES_A_PATH.search(name):
            return text
        try:
            value = float(_FORTRAN_EXPONENT.sub("e", text))
        except ValueError:
            return text

    if not isinstance(value, numbers.Real):
        raise InputError(f"The IPOPT option {name} is {value!r}; give a number or a word.")
    number = float(value)
    is_integer = number.is_integer() and abs(number) <= _LARGEST_INTEGER
    return int(number) if is_integer else number


def _replace_missing_hsl(options: Keywords, backend: str) -> None:
    library = {}
    if "hsllib" in options:
        library["hsllib"] = options["hsllib"]
    for name, (needs_hsl, instead) in _WITHOUT_HSL.items():
        value = str(options.get(name, "")).lower()
        if needs_hsl.fullmatch(value) and not runs_with(backend, library | {name: value}):
            _tell_once(name, instead)
            options[name] = instead


def _without_idle_hsl_settings(options: Keywords) -> Keywords:
    """An IPOPT that has MUMPS in place of one of HSL's solvers may not know its settings either."""
    in_use = {options.get(name) for name in _WITHOUT_HSL}
    if "mumps" not in in_use:
        return options

    def is_idle(name: str) -> bool:
        solver = _HSL_SOLVER.match(name)
        return solver is not None and solver.group() not in in_use

    return {name: value for name, value in options.items() if not is_idle(name)}


@cache
def _tell_once(name: str, instead: str) -> None:
    shown = "MUMPS" if instead == "mumps" else repr(instead)
    warn(f"The option {name} asks for HSL, which this IPOPT lacks; it uses {shown} instead.")
