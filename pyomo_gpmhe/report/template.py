"""The set-up table as `gpmhe inspect --template` writes it, for an engineer to fill in."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from .._files import PathLike
from ..errors import InputError
from ..logs.table import name_key
from ..logs.tidy.description import column_facts
from ..logs.tidy.setup import NUMBER_COLUMNS, ROLES
from .writer import check_format, new_workbook, save_csv, write_row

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
        {"column": facts.index, "role": roles, **dict.fromkeys(NUMBER_COLUMNS, np.nan)}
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
                {"validate": "list", "source": [*ROLES, "state+measured"]}
                if name == "role"
                else {"validate": "any"}
            )
            column = table.columns.get_loc(name)
            sheet.data_validation(1, column, len(table), column, {**rule, "input_message": text})
