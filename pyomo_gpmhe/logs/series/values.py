"""A column's cells as the values of the table, with an account of those that give none."""

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..account import CENSORED, EMPTY, SENTINEL, UNREADABLE, Account, Gap
from ..cells.kinds import Kind, kind_of, text_of
from ..cells.numerals import ERROR_TEXT, LIMIT_TEXT, drop_sentinels
from ..cells.timeline import make_index
from ..layout.columns import Column
from ..names import RUN_NAME
from ..options import Findings, Options
from ..table import find_column, name_key
from .clocks import Clock, read_times
from .rows import Rows

_NUMBERS_AMONG_TEXT = 0.1  # From this share on, a column of text may be meant as one of numbers.


def is_run(name: str, options: Options) -> bool:
    return bool(RUN_NAME.fullmatch(name_key(name)) or find_column([name], options.run or ""))


def values_of(column: Column, rows: Rows, options: Options, findings: Findings) -> pd.Series:
    if column.kind == Kind.STAMP and column.key == "arrived":  # Of lab results.
        return pd.Series(make_index(read_times(Clock(column), options), "")[rows.kept])
    if is_run(column.name, options):
        return run_labels(column, rows)
    if column.kind == Kind.STAMP:
        return _texts(column.cells[rows.kept])
    return measured_values(column, rows, findings)


def measured_values(column: Column, rows: Rows, findings: Findings) -> pd.Series:
    if column.numbers is None:
        count = column.take(rows.kept).count_numbers()
        if count > _NUMBERS_AMONG_TEXT * column.cells.count():
            findings.warnings.append(
                f"{column.name!r} is kept as text, with its {count:,} numbers: most of its cells "
                "are words, or they have different units."
            )
        return _texts(column.cells[rows.kept])
    findings.note_unit(column.name, column.unit)
    return pd.Series(_numbers(column, column.numbers, rows, findings.account), copy=False)


def run_labels(column: Column, rows: Rows) -> pd.Series:
    cells = column.cells[rows.kept]
    labels = [] if column.is_parsed else cells.dropna().unique()
    if column.numbers is None or any(kind_of(each) != Kind.NUMBER for each in labels):
        values = _texts(cells)
    else:
        values = pd.Series(column.numbers[rows.kept])
    values = values.ffill()  # Often given only on a batch's first row, or in a merged cell.
    return values.astype("int64") if values.dtype == float and (values % 1 == 0).all() else values


def _texts(cells: pd.Series) -> pd.Series:
    codes, texts = pd.factorize(cells)
    return pd.Series(np.array([*(text_of(each) or None for each in texts), None])[codes])


def _numbers(column: Column, everywhere: Array, rows: Rows, account: Account) -> Array:
    name, is_number = column.name, np.isfinite(everywhere)
    account.found[name] += int(np.count_nonzero(is_number))
    for cause, mask in rows.left_out.items():
        account.leave_out(name, is_number[mask].sum(), cause)
    numbers, is_number = everywhere[rows.kept], is_number[rows.kept]
    if not is_number.all() and (is_number.any() or column.cells.notna().any()):
        for cell, count in column.cells[rows.kept][~is_number].value_counts(dropna=False).items():
            account.note_gaps(name, _gap_of(cell), count)
    for gap, mask in column.unusable.items():
        account.note_gaps(name, gap, np.isfinite(numbers[mask[rows.kept]]).sum())
        numbers[mask[rows.kept]] = np.nan
    account.note_gaps(name, SENTINEL, drop_sentinels(numbers))
    return numbers


def _gap_of(cell: object) -> Gap:
    if pd.isna(cell) or not (text := text_of(cell)):
        return EMPTY
    return CENSORED if LIMIT_TEXT.match(text) else EMPTY if ERROR_TEXT.search(text) else UNREADABLE
