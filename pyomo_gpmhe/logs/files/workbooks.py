"""The sheets of an Excel or OpenDocument workbook."""

import zipfile
import zlib
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...errors import InputError, unknown_name
from ..options import Findings, Options
from ..table import find_column
from . import extent, limits
from .sheets import Sheet, Worksheet

_SIGNS_OF_DAMAGE = (
    CalamineError,
    ExpatError,
    ParseError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,  # From zipfile, for an encrypted member.
    KeyError,  # From zipfile, for a missing one.
)


def workbook_sheets(path: Path, options: Options, findings: Findings) -> list[Sheet]:
    try:
        return _sheets(path, options, findings)
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(
            f"it is damaged, protected by a password, or not a workbook ({error}); open it in "
            "Excel and save it as xlsx."
        ) from error


def _sheets(path: Path, options: Options, findings: Findings) -> list[Sheet]:
    is_archive = zipfile.is_zipfile(path)  # All but xls are.
    if is_archive:
        _check_before_opening(path)
    with open(path, "rb") as file:  # By content: exports often have the wrong extension.
        book = CalamineWorkbook.from_filelike(file)

    if options.sheet is None:
        names = _visible_sheets(book, findings)
    else:
        names = [_chosen_sheet(book, options.sheet)]
    if is_archive:
        _check_before_reading(path, names)

    sheets: list[Sheet] = []
    cells = 0
    for name in names:
        sheet = book.get_sheet_by_name(name)
        if not sheet.end:  # It is empty.
            continue
        last_row, last_column = sheet.end
        cells += (last_row + 1) * (last_column + 1)
        limits.check(cells, limits.CELLS, "cells")

        rows = sheet.to_python(skip_empty_area=False)
        if not is_archive:  # The largest rectangle of an xls file can just be opened.
            extent.of_rows(name, rows).check()
        sheets.append(Worksheet(name, rows))
    return sheets


def _visible_sheets(book: CalamineWorkbook, findings: Findings) -> list[str]:
    worksheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    visible = [each.name for each in worksheets if each.visible == SheetVisibleEnum.Visible]
    findings.warnings += [
        f"The sheet {each.name!r} is hidden, so it was passed over; to read it, give --sheet."
        for each in worksheets
        if each.name not in visible
    ]
    return visible


def _chosen_sheet(book: CalamineWorkbook, wanted: str | int) -> str:
    """The name of the sheet that is called `wanted`, or else has that number, from 1."""
    by_number = {str(number): name for number, name in enumerate(book.sheet_names, 1)}
    name = find_column(book.sheet_names, wanted) or by_number.get(str(wanted))
    if not name:
        raise unknown_name("sheet", wanted, book.sheet_names)
    return name


def _check_before_opening(path: Path) -> None:
    """An ods file is read whole when it is opened."""
    with zipfile.ZipFile(path) as archive:
        size = sum(each.file_size for each in archive.infolist())
        limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked")
        for each in extent.of_ods(archive):
            each.check()


def _check_before_reading(path: Path, names: list[str]) -> None:
    """An xlsx file is read sheet by sheet, so only those that are wanted matter."""
    with zipfile.ZipFile(path) as archive:
        for each in extent.of_xlsx(archive, names):
            each.check()
