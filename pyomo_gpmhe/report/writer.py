"""Tidy tables as files. In every format, text that looks like a formula stays text."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import pandas as pd

from .._compiled import Array
from .._files import PathLike, atomic_write
from .._types import Cell, ExcelObject, Keywords
from ..errors import InputError
from ..logs.cells.dates import EXCEL_EPOCH
from ..logs.cells.days import DAY
from ..logs.table import is_row_numbers, seconds

HEADER_STYLE: Keywords = {"bold": True, "bottom": 1}
_SHEET_ROWS = 1_048_575  # As many as Excel has below a header.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Of columns, in characters.
_TIME_WIDTH = 21
_LEAST_WIDTH = 14
_GREATEST_WIDTH = 40


def check_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"Cannot tell the format of {path}; end its name in .csv or .xlsx.")


def is_csv(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".csv"


def write_table(
    table: pd.DataFrame,
    path: PathLike,
    title: str = "Log",
    more: Callable[[ExcelObject], None] | None = None,
) -> None:
    """In the format that the path names. `more` is called to add further sheets to a workbook."""
    check_format(path)
    if is_csv(path):
        save_csv(table, path)
        return
    with new_workbook(path) as book:
        add_table(book, title, table)
        if more:
            more(book)


def _time_name(table: pd.DataFrame) -> str:
    if table.index.name:
        return str(table.index.name)
    return "row" if is_row_numbers(table.index) else "time"


def save_csv(table: pd.DataFrame, path: PathLike, index: bool = True) -> None:
    # Without the byte order mark, Excel reads UTF-8 as the local code page.
    encoding = "utf-8" if _is_ascii(table) else "utf-8-sig"
    with atomic_write(path) as scratch, open(scratch, "w", encoding=encoding, newline="") as stream:
        write_csv(table, stream, index)


def _is_ascii(table: pd.DataFrame) -> bool:
    words = [*table.columns, _time_name(table)]
    for name in table:
        if table[name].dtype != float:
            words.extend(table[name].unique())
    return all(str(word).isascii() for word in words)


def write_csv(table: pd.DataFrame, stream: TextIO, index: bool = True) -> None:
    texts = {
        name: table[name].map(_kept_as_text)
        for name in table
        if not pd.api.types.is_numeric_dtype(table[name])
    }
    safe = table.assign(**texts).rename(columns=_kept_as_text)
    index_label = _kept_as_text(_time_name(table)) if index else None
    safe.to_csv(stream, index=index, index_label=index_label, lineterminator="\n")


def _kept_as_text(cell: Cell) -> Cell:
    """Puts an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


@contextmanager
def new_workbook(path: PathLike) -> Iterator[ExcelObject]:
    """Each row goes to disk when the next is begun, so write a sheet from the top down."""
    import xlsxwriter

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with atomic_write(path) as scratch:
        book = xlsxwriter.Workbook(scratch, options)
        yield book
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            os_error = error.args[0]
            raise os_error from error


def add_table(book: ExcelObject, title: str, table: pd.DataFrame) -> ExcelObject:
    """Adds a sheet with a frozen header, and further ones if the table is too long for one.

    Returns the last of them.
    """
    times, time_format = excel_times(table.index)
    header = _header(table)
    longest_name = max(len(name) for name in header)
    width = max(_LEAST_WIDTH, min(_GREATEST_WIDTH, longest_name + 2))
    header_style = book.add_format(HEADER_STYLE)
    time_style = book.add_format({"num_format": time_format})

    starts = range(0, max(len(table), 1), _SHEET_ROWS)  # An empty table gets its header too.
    for number, start in enumerate(starts, 1):
        sheet = book.add_worksheet(title if number == 1 else f"{title} {number}")
        sheet.freeze_panes(1, 1)
        sheet.set_column(0, 0, _TIME_WIDTH, time_style)
        sheet.set_column(1, len(header), width)
        write_row(sheet, 0, header, header_style)

        part = slice(start, start + _SHEET_ROWS)
        timed_rows = zip(times[part], table.iloc[part].itertuples(index=False))
        for row, (time, cells) in enumerate(timed_rows, 1):
            write_row(sheet, row, (time, *cells))
    return sheet


def _header(table: pd.DataFrame) -> list[str]:
    """The time with its zone, and then the columns with their units."""
    time = _time_name(table)
    if zone := getattr(table.index, "tz", None):
        time += f" [{zone}]"
    units = table.attrs.get("units", {})
    columns = [f"{name} [{units[name]}]" if name in units else str(name) for name in table]
    return [time, *columns]


def excel_times(index: pd.Index) -> tuple[Array, str]:
    """The cell values and their number format. Excel has no zones, so dates are wall-clock."""
    if not isinstance(index, pd.DatetimeIndex):
        return seconds(index), "General"
    days = (seconds(index.tz_localize(None)) - EXCEL_EPOCH) / DAY
    has_fractions = index.microsecond.to_numpy().any()
    return days, "yyyy-mm-dd hh:mm:ss.000" if has_fractions else "yyyy-mm-dd hh:mm:ss"


def write_row(
    sheet: ExcelObject, row: int, cells: Iterable[Cell], style: ExcelObject = None
) -> None:
    for column, cell in enumerate(cells):
        if isinstance(cell, str):  # Not `write`, which takes "{=...}" for a formula.
            sheet.write_string(row, column, cell, style)
        elif pd.notna(cell):
            sheet.write(row, column, cell, style)
