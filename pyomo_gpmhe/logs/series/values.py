"""A column's cells as the values of the table, with an account of those that give none."""

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Cell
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
        arrivals = make_index(read_times(Clock(column), options), "")
        return pd.Series(arrivals[rows.kept])
    if is_run(column.name, options):
        return run_labels(column, rows.kept)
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
    numbers = _usable_numbers(column, column.numbers, rows, findings.account)
    return pd.Series(numbers, copy=False)


def run_labels(column: Column, rows: np.ndarray | slice) -> pd.Series:
    """The run of each of these rows: a number if all the labels are numbers, and else a text."""
    cells = column.cells[rows]
    unparsed = [] if column.is_parsed else cells.dropna().unique()
    if column.numbers is None or any(kind_of(each) != Kind.NUMBER for each in unparsed):
        labels = _texts(cells)
    else:
        labels = pd.Series(column.numbers[rows])
    labels = labels.ffill()  # Often given only on a batch's first row, or in a merged cell.

    are_whole = labels.dtype == float and (labels % 1 == 0).all()
    return labels.astype("int64") if are_whole else labels


def _texts(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    texts = [text_of(each) or None for each in distinct]
    texts.append(None)  # For the code of an empty cell, which is −1.
    return pd.Series(np.array(texts)[codes])


def _usable_numbers(column: Column, all_numbers: Array, rows: Rows, account: Account) -> Array:
    """Those of the kept rows, with NaN for what is no measurement. The account gets the rest."""
    name = column.name
    is_number = np.isfinite(all_numbers)
    account.found[name] += int(np.count_nonzero(is_number))
    for cause, is_left_out in rows.left_out.items():
        account.leave_out(name, is_number[is_left_out].sum(), cause)

    numbers = all_numbers[rows.kept]
    is_number = is_number[rows.kept]
    # A column that is empty throughout has no gaps to tell of.
    if not is_number.all() and (is_number.any() or column.cells.notna().any()):
        without_number = column.cells[rows.kept][~is_number]
        for cell, count in without_number.value_counts(dropna=False).items():
            account.note_gaps(name, _gap_of(cell), count)

    for gap, mask in column.unusable.items():
        is_unusable = mask[rows.kept]
        account.note_gaps(name, gap, np.isfinite(numbers[is_unusable]).sum())
        numbers[is_unusable] = np.nan
    account.note_gaps(name, SENTINEL, drop_sentinels(numbers))
    return numbers


def _gap_of(cell: Cell) -> Gap:
    text = "" if pd.isna(cell) else text_of(cell)
    if LIMIT_TEXT.match(text):
        return CENSORED
    if not text or ERROR_TEXT.search(text):
        return EMPTY
    return UNREADABLE
