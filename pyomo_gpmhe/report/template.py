"""The set-up table as `gpmhe inspect --template` writes it, for an engineer to fill in."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from .._files import PathLike
from .._types import Keywords
from ..errors import InputError
from ..logs.table import name_key
from ..logs.tidy.description import column_facts
from ..logs.tidy.setup import NUMBER_COLUMNS, ROLES
from .writer import HEADER_STYLE, check_format, is_csv, new_workbook, save_csv, write_row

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
    check_format(path)
    if Path(path).exists():
        raise InputError(f"{path} exists and may have been filled in; delete it, or name another.")
    table = _blank_table(logs, labs)
    if is_csv(path):
        save_csv(table, path, index=False)
    else:
        _save_workbook(table, path)


def _blank_table(logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each column, with its facts from the first file that has it."""
    of_logs = [column_facts(log) for log in logs]
    of_labs = [column_facts(table, is_lab=True) for table in labs]
    facts = pd.concat(of_logs + of_labs)
    facts = facts[~facts.index.map(name_key).duplicated()]
    facts = facts.rename(columns={"min": "min in log", "max": "max in log"})

    run_column = logs[0].attrs.get("run")
    roles = ["run" if name == run_column else None for name in facts.index]
    blanks = dict.fromkeys(NUMBER_COLUMNS, np.nan)
    return pd.DataFrame({"column": facts.index, "role": roles, **blanks}).join(facts, on="column")


def _save_workbook(table: pd.DataFrame, path: PathLike) -> None:
    with new_workbook(path) as book:
        sheet = book.add_worksheet("Set-up")
        sheet.freeze_panes(1, 1)
        sheet.set_column(0, 0, width=28)
        sheet.set_column(1, len(table.columns), width=15)
        write_row(sheet, 0, table.columns, book.add_format(HEADER_STYLE))
        for row, cells in enumerate(table.itertuples(index=False), 1):
            write_row(sheet, row, cells)

        # Excel shows a rule's message while one of its cells is selected.
        for name, text in _HELP.items():
            rule: Keywords = {"validate": "any", "input_message": text}
            if name == "role":
                rule |= {"validate": "list", "source": [*ROLES, "state+measured"]}
            column = table.columns.get_loc(name)
            sheet.data_validation(1, column, len(table), column, rule)
