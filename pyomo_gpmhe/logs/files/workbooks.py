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

_DAMAGE = CalamineError, ExpatError, ParseError
_HIDDEN = "The sheet {!r} is hidden, so it was passed over; to read it, give --sheet."


def workbook_sheets(path: Path, options: Options, findings: Findings) -> list[Sheet]:
    try:
        if is_archive := zipfile.is_zipfile(path):
            _check_archive(path)
        with open(path, "rb") as file:  # By content: exports often have the wrong extension.
            book = CalamineWorkbook.from_filelike(file)
        worksheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in worksheets if each.visible == SheetVisibleEnum.Visible]
        if options.sheet is None:
            findings.warnings += [_HIDDEN.format(s.name) for s in worksheets if s.name not in names]
        else:
            numbered = {str(i + 1): name for i, name in enumerate(book.sheet_names)}
            names = [
                find_column(book.sheet_names, options.sheet) or numbered.get(str(options.sheet), "")
            ]
            if not names[0]:
                raise unknown_name("sheet", options.sheet, book.sheet_names)
        if is_archive:
            _check_sheets(path, names)
        sheets, cells = list[Sheet](), 0
        for name in names:
            sheet = book.get_sheet_by_name(name)
            if sheet.end:
                cells += (sheet.end[0] + 1) * (sheet.end[1] + 1)
                limits.check(cells, limits.CELLS, "cells")
                rows = sheet.to_python(skip_empty_area=False)
                if not is_archive:  # xls, whose largest rectangle can just be opened.
                    extent.of_rows(name, rows).check()
                sheets.append(Worksheet(name, rows))
        return sheets
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, KeyError) as error:
        raise InputError(
            f"it is damaged, protected by a password, or not a workbook ({error}); open it in "
            "Excel and save it as xlsx."
        ) from error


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
