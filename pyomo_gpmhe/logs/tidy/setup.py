"""The set-up table, in which an engineer marks each column's role, bounds and noise."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._files import PathLike
from ...errors import InputError, require_known
from ..cells.kinds import text_of
from ..cells.numerals import evidence, to_numbers
from ..files.opening import open_sheets
from ..options import Findings, Options
from ..table import name_key
from ..writer import check_format, new_workbook, save_csv, write_row
from .description import column_facts

_ROLES = {
    "state": "states",
    "measured": "measured",
    "input": "inputs",
    "run": "run",
    "ignore": None,
}
_NUMBERS = ("lower bound", "upper bound", "noise std", "max rate")
_HELP = {
    "role": "state: to be estimated. measured: still measured in production. state+measured: "
    "both. input: drives the plant. run: tells batches apart. With no measured or input, fit "
    "chooses among the columns that are not marked ignore.",
    "lower bound": "Optional. A state's physical limit, or a measured signal's valid range.",
    "noise std": "Optional. The sensor's standard deviation, if you know it.",
    "max rate": "Optional. The fastest that a measured signal can change, per second.",
}


def write_template(
    logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame], path: PathLike
) -> None:
    """One row for each column, as the first file that has it shows it."""
    check_format(path)
    if Path(path).exists():
        raise InputError(f"{path} exists and may have been filled in; delete it, or name another.")
    facts = pd.concat([*map(column_facts, logs), *(column_facts(each, True) for each in labs)])
    facts = facts[~facts.index.map(name_key).duplicated()]
    facts = facts.rename(columns={"min": "min in log", "max": "max in log"})
    roles = ["run" if name == logs[0].attrs.get("run") else None for name in facts.index]
    table = pd.DataFrame(
        {"column": facts.index, "role": roles, **dict.fromkeys(_NUMBERS, np.nan)}
    ).join(facts, on="column")
    if Path(path).suffix.lower() == ".csv":
        save_csv(table, path, index=False)
        return
    with new_workbook(path) as book:
        sheet = book.add_worksheet("Set-up")
        sheet.freeze_panes(1, 1)
        sheet.set_column(0, 0, 28)
        sheet.set_column(1, table.shape[1], 15)
        write_row(sheet, 0, table.columns, book.add_format({"bold": True, "bottom": 1}))
        for row, cells in enumerate(table.itertuples(index=False), 1):
            write_row(sheet, row, cells)
        for name, text in _HELP.items():
            rule = (
                {"validate": "list", "source": [*_ROLES, "state+measured"]}
                if name == "role"
                else {"validate": "any"}
            )
            column = table.columns.get_loc(name)
            sheet.data_validation(1, column, len(table), column, {**rule, "input_message": text})


def read_setup(path: PathLike) -> dict[str, Any]:
    """A table from `gpmhe inspect --template` as keywords: `fit(log, **read_setup(path))`."""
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
                table = table.reindex(columns=["column", "role", "unit", *_NUMBERS]).dropna(
                    subset=["column", "role"]
                )
                proved = evidence(body.to_numpy(object).ravel())[0]
                mark = proved.pop() if len(proved) == 1 else sheet.usual_decimal
                for name in _NUMBERS:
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


def _keywords(table: pd.DataFrame) -> dict[str, Any]:
    found: dict[str, Any] = {"states": [], "measured": [], "inputs": []}
    found |= {key: {} for key in ("bounds", "valid_range", "noise_std", "max_rate", "units")}
    for column, role, unit, low, high, noise, rate in table.itertuples(index=False):
        name, roles = (
            text_of(column),
            [word for word in re.findall(r"\w+", name_key(role)) if word != "and"],
        )
        require_known("role", roles, _ROLES)
        if "run" in roles:
            found["run"] = name
        if "ignore" in roles:
            found.setdefault("ignore", []).append(name)
        signal = [key for key in ("states", "measured", "inputs") if key in map(_ROLES.get, roles)]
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
