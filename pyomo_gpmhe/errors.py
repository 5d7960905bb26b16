"""What the user is told when something they gave cannot be used."""

import difflib
import importlib
import numbers
import warnings
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class DataWarning(UserWarning):
    """The data was usable, but something about it deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def quoted(names: Iterable[object], most: int = 12) -> str:
    listed = [repr(str(name)) for name in names]
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def unknown_name(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a misspelt name, with the nearest ones."""
    by_lower_case = {str(each).lower(): each for each in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, n=3, cutoff=0.5)
    if near:
        guesses = [quoted([by_lower_case[each]]) for each in near]
        hint = f"did you mean {' or '.join(guesses)}?"
    elif by_lower_case:
        hint = f"choose from {quoted(by_lower_case.values())}."
    else:
        hint = "there are none."
    return InputError(f"There is no {kind} {str(name)!r}{where}; {hint}")


def require_known(kind: str, names: Iterable[object], known: Iterable[object]) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            raise unknown_name(kind, name, known)


def whole_number(what: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{what} is {value}; give a whole number from {least:,} to {most:,}.")
    return int(value)


def positive(what: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{what} is {value!r}; give a number above zero.")
    return float(value)


def name_list(names: str | Iterable[str] | None) -> list[str]:
    """One name or several, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def optional_module(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"This needs {name.split('.')[0]}, which comes with the extra {extra!r}; in the "
            f'checkout, run pip install ".[{extra}]".'
        ) from error
