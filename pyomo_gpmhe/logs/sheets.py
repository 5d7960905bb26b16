"""A file as sheets of raw cells, whatever its format."""

import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..errors import InputError, unknown_name
from . import limits
from .options import Findings, Options
from .table import find_column

HEAD_ROWS = 500


@dataclass
class Sheet:
    name: str
    head: list[list[Any]]  # The first rows; an empty cell is "".
    # The rows from a start on, in that many columns. Given a decimal mark, it may parse numbers.
    body: Callable[[int, int, str | None], pd.DataFrame]
    usual_decimal: str | None = "."  # For 1.234, if nothing else in the file tells.


def open_sheets(path: Path, options: Options, findings: Findings) -> list[Sheet]:
    from .delimited import delimited_sheet

    limits.check(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with open(path, "rb") as file:
        magic = file.read(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _workbook(path, options)
    if options.sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets; leave out --sheet.")
    return [
        _parquet(path)
        if magic == b"PAR1"
        else delimited_sheet(path.read_bytes(), options, findings)
    ]


def _parquet(path: Path) -> Sheet:
    import pyarrow
    from pyarrow import parquet

    try:
        shape = parquet.read_metadata(path)
        limits.check(shape.num_rows * shape.num_columns, limits.CELLS, "cells")
        table = pd.read_parquet(path)
    except pyarrow.ArrowException as error:
        raise InputError(f"it is a damaged Parquet file ({error}); export it again.") from error
    if any(table.index.names) or isinstance(table.index, (pd.DatetimeIndex, pd.TimedeltaIndex)):
        table = table.reset_index(
            names=[name or "time" for name in table.index.names], allow_duplicates=True
        )
    first = table.head(HEAD_ROWS).astype(object)
    head = [list(map(str, table.columns)), *first.where(first.notna(), "").to_numpy().tolist()]
    cells = table.set_axis(range(table.shape[1]), axis=1)
    return Sheet("", head, lambda start, *_: cells.iloc[max(start - 1, 0) :].reset_index(drop=True))


def _workbook(path: Path, options: Options) -> list[Sheet]:
    try:
        if zipfile.is_zipfile(path):
            _check_size(path)
        with open(path, "rb") as file:  # By content: exports often have the wrong extension.
            book = CalamineWorkbook.from_filelike(file)
        shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        names = [each.name for each in book.sheets_metadata if (each.typ, each.visible) == shown]
        if options.sheet is not None:
            numbered = {str(i + 1): name for i, name in enumerate(book.sheet_names)}
            names = [
                find_column(book.sheet_names, options.sheet) or numbered.get(str(options.sheet), "")
            ]
            if not names[0]:
                raise unknown_name("sheet", options.sheet, book.sheet_names)
        sheets, cells = [], 0
        for name in names:
            sheet = book.get_sheet_by_name(name)
            if sheet.end:
                cells += (sheet.end[0] + 1) * (sheet.end[1] + 1)
                limits.check(cells, limits.CELLS, "cells")
                sheets.append(_from_rows(name, sheet.to_python(skip_empty_area=False)))
        return sheets
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"it is damaged, protected by a password, or not a workbook ({error}); open it in "
            "Excel and save it as xlsx."
        ) from error


def _from_rows(name: str, rows: list[list[Any]]) -> Sheet:
    def body(start: int, width: int, _: str | None) -> pd.DataFrame:
        table = pd.DataFrame(rows[start:], dtype=object)
        return table.mask(table == "").infer_objects()

    return Sheet(name, rows[:HEAD_ROWS], body)


def _check_size(path: Path) -> None:
    """Before the workbook is opened, which allocates the rectangle around all used cells."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check(
            sum(each.file_size for each in members), limits.UNPACKED_BYTES, "bytes when unpacked"
        )
        for member in (each for each in members if "worksheets/" in each.filename):
            rows = columns = 0
            with archive.open(member) as file:
                while chunk := file.read(1 << 22):
                    chunk += file.read(64) if not chunk.endswith(b">") else b""
                    cells = re.findall(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', chunk)
                    for letters in {letters for letters, _ in cells}:
                        columns = max(
                            columns, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1]))
                        )
                    rows = max(rows, int(cells[-1][1]) if cells else 0)
            limits.check(
                rows * columns, limits.CELLS, "cells", "delete stray cells far from the table"
            )
