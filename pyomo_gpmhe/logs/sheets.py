"""A file as sheets of raw cells, whatever its format."""

import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..errors import InputError, unknown_name
from . import extent, limits
from .options import Findings, Options
from .table import find_column

HEAD_ROWS = 500
_DAMAGE = CalamineError, ExpatError, ParseError


@dataclass
class Sheet:
    name: str
    head: list[list[Any]]  # The first rows; an empty cell is "".
    # The rows from a start on, in that many columns. Given a decimal mark, it may parse numbers.
    body: Callable[[int, int, str | None], pd.DataFrame]
    usual_decimal: str | None = "."  # For 1.234, if nothing else in the file tells.
    is_split_at_spaces: bool = False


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
        if is_archive := zipfile.is_zipfile(path):
            _check_archive(path)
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
        if is_archive:
            _check_sheets(path, names)
        sheets, cells = [], 0
        for name in names:
            sheet = book.get_sheet_by_name(name)
            if sheet.end:
                cells += (sheet.end[0] + 1) * (sheet.end[1] + 1)
                limits.check(cells, limits.CELLS, "cells")
                rows = sheet.to_python(skip_empty_area=False)
                if not is_archive:  # xls, whose largest rectangle can just be opened.
                    extent.of_rows(name, rows).check()
                sheets.append(_from_rows(name, rows))
        return sheets
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, KeyError) as error:
        raise InputError(
            f"it is damaged, protected by a password, or not a workbook ({error}); open it in "
            "Excel and save it as xlsx."
        ) from error


def _from_rows(name: str, rows: list[list[Any]]) -> Sheet:
    def body(start: int, width: int, _: str | None) -> pd.DataFrame:
        table = pd.DataFrame(rows[start:], dtype=object)
        return table.mask(table == "").infer_objects()

    return Sheet(name, rows[:HEAD_ROWS], body)


def _check_archive(path: Path) -> None:
    """An ods file is read whole when it is opened."""
    with zipfile.ZipFile(path) as archive:
        size = sum(each.file_size for each in archive.infolist())
        limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked")
        for each in extent.of_ods(archive) if "content.xml" in archive.namelist() else []:
            each.check()


def _check_sheets(path: Path, names: list[str]) -> None:
    with zipfile.ZipFile(path) as archive:
        for each in (
            extent.of_xlsx(archive, names) if "xl/workbook.xml" in archive.namelist() else []
        ):
            each.check()
