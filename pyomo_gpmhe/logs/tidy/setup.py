"""The set-up table, in which an engineer marks each column's role, bounds and noise."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._files import PathLike
from ..._types import Cell, Keywords
from ...errors import InputError, require_known
from ..cells.kinds import Row, text_of
from ..table import name_key
from .small_tables import find_table

# Each role, with the keyword of `fit` that takes its columns.
_SIGNAL_ROLES = {"state": "states", "measured": "measured", "input": "inputs"}
ROLES = {**_SIGNAL_ROLES, "run": "run", "ignore": None}
NUMBER_COLUMNS = ("lower bound", "upper bound", "noise std", "max rate")


class _Entry(NamedTuple):
    """A row of the table. What was left empty is NaN."""

    column: Cell
    role: Cell
    unit: Cell
    lower_bound: float
    upper_bound: float
    noise_std: float
    max_rate: float


def read_setup(path: PathLike) -> Keywords:
    """Reads the roles, bounds and noise that an engineer has marked in a spreadsheet.

    Returns keywords for `fit`, as in `fit(log, **read_setup(path))`.

    Args:
        path: The table that `gpmhe inspect --template` wrote, once it is filled in.
    """
    try:
        return _keywords(_read_entries(Path(path)))
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    except InputError as error:
        raise InputError(f"Cannot use {path}: {str(error)[0].lower()}{str(error)[1:]}") from error


def _is_header(row: Row) -> bool:
    return {"column", "role"} <= set(map(name_key, row))


def _read_entries(path: Path) -> list[_Entry]:
    found = find_table(path, _is_header)
    if found is None:
        raise InputError(
            "it has no header with 'column' and 'role'; start from gpmhe inspect --template."
        )
    table = pd.DataFrame(
        {name_key(cell): found.body[j] for j, cell in enumerate(found.header) if j in found.body}
    )
    table = table.reindex(columns=["column", "role", "unit", *NUMBER_COLUMNS])
    table = table.dropna(subset=["column", "role"])

    for name in NUMBER_COLUMNS:
        numbers = found.numbers(table[name], name)
        if numbers is None:
            raise InputError(f"its column {name!r} holds text; give numbers, or leave cells empty.")
        table[name] = numbers
    return [_Entry(*row) for row in table.itertuples(index=False)]


def _keywords(entries: list[_Entry]) -> Keywords:
    keywords: Keywords = {
        "states": [],
        "measured": [],
        "inputs": [],
        "bounds": {},
        "valid_range": {},
        "noise_std": {},
        "max_rate": {},
        "units": {},
    }
    for entry in entries:
        name = text_of(entry.column)
        roles = [word for word in re.findall(r"\w+", name_key(entry.role)) if word != "and"]
        require_known("role", roles, ROLES)
        if "run" in roles:
            keywords["run"] = name
        if "ignore" in roles:
            keywords.setdefault("ignore", []).append(name)
        if signal_roles := [role for role in _SIGNAL_ROLES if role in roles]:
            _add_signal(keywords, name, signal_roles, entry)

    if not keywords["states"]:
        raise InputError("it needs a state; mark one in the column 'role'.")
    if keywords["measured"] or keywords["inputs"]:  # Then no other column is looked at.
        keywords.pop("ignore", None)
    return keywords


def _add_signal(keywords: Keywords, name: str, roles: list[str], entry: _Entry) -> None:
    bounds = [entry.lower_bound, entry.upper_bound]
    has_bounds = pd.notna(bounds).any()
    has_noise, has_rate = pd.notna(entry.noise_std), pd.notna(entry.max_rate)
    if roles == ["input"] and (has_bounds or has_noise or has_rate):
        raise InputError(
            f"the input {name!r} has bounds or noise, which inputs do not take; clear them."
        )

    for role in roles:
        keywords[_SIGNAL_ROLES[role]].append(name)
    if pd.notna(entry.unit):
        keywords["units"][name] = text_of(entry.unit)
    if has_bounds:
        keyword = "bounds" if "state" in roles else "valid_range"
        keywords[keyword][name] = tuple(None if np.isnan(each) else each for each in bounds)
    if has_noise:
        keywords["noise_std"][name] = entry.noise_std
    if has_rate:
        keywords["max_rate"][name] = entry.max_rate
