"""Tidy tables as files. In every format, text that looks like a formula stays text."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import pandas as pd

from .._files import PathLike, atomic_write
from .._types import Cell, ExcelObject
from ..errors import InputError
from ..logs.cells.dates import DAY, EXCEL_EPOCH
from ..logs.table import is_row_numbers, seconds

_SHEET_ROWS = 1_048_575


def check_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"Cannot tell the format of {path}; end its name in .csv or .xlsx.")


def _as_text(cell: object) -> Cell:
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def _time_name(table: pd.DataFrame) -> str:
    return str(table.index.name or ("row" if is_row_numbers(table.index) else "time"))


def write_csv(table: pd.DataFrame, stream: TextIO, index: bool = True) -> None:
    texts = {
        name: table[name].map(_as_text)
        for name in table
        if not pd.api.types.is_numeric_dtype(table[name])
    }
    safe = table.assign(**texts).rename(columns=_as_text)
    safe.to_csv(
        stream,
        index=index,
        index_label=_as_text(_time_name(table)) if index else None,
        lineterminator="\n",
    )


@contextmanager
def new_workbook(path: PathLike) -> Iterator[ExcelObject]:
    import xlsxwriter

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with atomic_write(path) as scratch:
        book = xlsxwriter.Workbook(scratch, options)
        yield book
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from error


def write_row(
    sheet: ExcelObject, row: int, cells: Iterable[Cell], style: ExcelObject = None
) -> None:
    for column, cell in enumerate(cells):
        if isinstance(cell, str):  # Not `write`, which takes "{=...}" for a formula.
            sheet.write_string(row, column, cell, style)
        elif pd.notna(cell):
            sheet.write(row, column, cell, style)


def excel_times(index: pd.Index) -> tuple[Cell, str]:
    """The cell values and their number format. Excel has no zones, so dates are wall-clock."""
    if not isinstance(index, pd.DatetimeIndex):
        return seconds(index), "General"
    days = (seconds(index.tz_localize(None)) - EXCEL_EPOCH) / DAY
    return days, "yyyy-mm-dd hh:mm:ss" + (".000" if index.microsecond.to_numpy().any() else "")


def add_table(book: ExcelObject, title: str, table: pd.DataFrame) -> ExcelObject:
    """A sheet with a frozen header; a table too long for one goes on in further sheets."""
    units, (times, time_format) = table.attrs.get("units", {}), excel_times(table.index)
    zone = getattr(table.index, "tz", None)
    header = [_time_name(table) + (f" [{zone}]" if zone else "")]
    header += [f"{name} [{units[name]}]" if name in units else str(name) for name in table]
    bold = book.add_format({"bold": True, "bottom": 1})
    dates = book.add_format({"num_format": time_format})
    for start in range(0, max(len(table), 1), _SHEET_ROWS):
        sheet = book.add_worksheet(title + (f" {start // _SHEET_ROWS + 1}" if start else ""))
        sheet.freeze_panes(1, 1)
        sheet.set_column(0, 0, 21, dates)
        sheet.set_column(1, len(header), max(14, min(40, max(map(len, header)) + 2)))
        write_row(sheet, 0, header, bold)
        part = slice(start, start + _SHEET_ROWS)
        for row, (time, cells) in enumerate(
            zip(times[part], table.iloc[part].itertuples(index=False)), 1
        ):
            write_row(sheet, row, (time, *cells))
    return sheet


def write_table(
    table: pd.DataFrame,
    path: PathLike,
    title: str = "Log",
    more: Callable[[ExcelObject], None] | None = None,
) -> None:
    """`more` may add to a workbook."""
    check_format(path)
    if Path(path).suffix.lower() == ".csv":
        save_csv(table, path)
        return
    with new_workbook(path) as book:
        add_table(book, title, table)
        if more:
            more(book)


def save_csv(table: pd.DataFrame, path: PathLike, index: bool = True) -> None:
    words = [
        *table.columns,
        _time_name(table),
        *(c for name in table if table[name].dtype != float for c in table[name].unique()),
    ]
    # Without the mark, Excel reads UTF-8 as the local code page.
    encoding = "utf-8" if "".join(map(str, words)).isascii() else "utf-8-sig"
    with atomic_write(path) as scratch, open(scratch, "w", encoding=encoding, newline="") as stream:
        write_csv(table, stream, index)
