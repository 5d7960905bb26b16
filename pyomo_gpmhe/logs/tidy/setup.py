"""The set-up table, in which an engineer marks each column's role, bounds and noise."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..._files import PathLike
from ..._types import Cell, Keywords
from ...errors import InputError, require_known
from ..cells.kinds import text_of
from ..cells.numerals import evidence, to_numbers
from ..files.opening import open_sheets
from ..options import Findings, Options
from ..table import name_key

ROLES = {
    "state": "states",
    "measured": "measured",
    "input": "inputs",
    "run": "run",
    "ignore": None,
}
NUMBER_COLUMNS = ("lower bound", "upper bound", "noise std", "max rate")


def read_setup(path: PathLike) -> Keywords:
    """Reads the roles, bounds and noise that an engineer has marked in a spreadsheet.

    Returns keywords for `fit`, as in `fit(log, **read_setup(path))`.

    Args:
        path: The table that `gpmhe inspect --template` wrote, once it is filled in.
    """
    try:
        return _keywords(_read_table(Path(path)))
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    except InputError as error:
        raise InputError(f"Cannot use {path}: {str(error)[0].lower()}{str(error)[1:]}") from error


def _read_table(path: Path) -> pd.DataFrame:
    for sheet in open_sheets(path, Options(), Findings()):
        for i, row in enumerate(sheet.head):
            names = [name_key(cell) for cell in row]
            if {"column", "role"} <= set(names):
                body = sheet.below(i)
                table = pd.DataFrame({name: body[j] for j, name in enumerate(names) if j in body})
                table = table.reindex(columns=["column", "role", "unit", *NUMBER_COLUMNS]).dropna(
                    subset=["column", "role"]
                )
                proved = evidence(body.to_numpy(object).ravel())[0]
                mark = proved.pop() if len(proved) == 1 else sheet.usual_decimal
                for name in NUMBER_COLUMNS:
                    found = to_numbers(table[name], name, mark)
                    if found is None or (np.isnan(found[0]) & table[name].notna()).any():
                        raise InputError(
                            f"its column {name!r} holds text; give numbers, or leave cells empty."
                        )
                    table[name] = found[0]
                return table
    raise InputError(
        "it has no header with 'column' and 'role'; start from gpmhe inspect --template."
    )


def _keywords(table: pd.DataFrame) -> Keywords:
    found: dict[str, Cell] = {"states": [], "measured": [], "inputs": []}
    found |= {key: {} for key in ("bounds", "valid_range", "noise_std", "max_rate", "units")}
    for column, role, unit, low, high, noise, rate in table.itertuples(index=False):
        name = text_of(column)
        roles = [word for word in re.findall(r"\w+", name_key(role)) if word != "and"]
        require_known("role", roles, ROLES)
        if "run" in roles:
            found["run"] = name
        if "ignore" in roles:
            found.setdefault("ignore", []).append(name)
        signal = [key for key in ("states", "measured", "inputs") if key in map(ROLES.get, roles)]
        for key in signal:
            found[key].append(name)
        if signal and pd.notna(unit):
            found["units"][name] = text_of(unit)
        if signal == ["inputs"] and pd.notna([low, high, noise, rate]).any():
            raise InputError(
                f"the input {name!r} has bounds or noise, which inputs do not take; clear them."
            )
        if signal and pd.notna([low, high]).any():
            limits = tuple(None if np.isnan(each) else each for each in (low, high))
            found["bounds" if "state" in roles else "valid_range"][name] = limits
        for key, value in (("noise_std", noise), ("max_rate", rate)):
            if signal and pd.notna(value):
                found[key][name] = value
    if not found["states"]:
        raise InputError("it needs a state; mark one in the column 'role'.")
    if found["measured"] or found["inputs"]:  # Then no other column is looked at.
        found.pop("ignore", None)
    return found
