"""A file as sheets of raw cells, whatever its format."""

import sys
import zipfile
import zlib
from abc import ABC, abstractmethod
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...errors import InputError, unknown_name
from ..cells.kinds import Kind, Row, filled, has_values, kind_of
from ..options import Findings, Options
from ..table import find_column
from . import extent, limits

HEAD_ROWS = 500
_DAMAGE = CalamineError, ExpatError, ParseError


END = sys.maxsize  # Of a span that runs to the last row.
_FEWEST_ACROSS = 3
_HIDDEN = "The sheet {!r} is hidden, so it was passed over; to read it, give --sheet."


class Body(NamedTuple):
    cells: pd.DataFrame  # Columns are numbered from 0; an empty cell is NaN.
    sizes: list[int]  # How many of its rows each span gave.


class Sheet(ABC):
    name = ""
    usual_decimal: str | None = "."  # For 1.234, if nothing else in the file tells.
    is_split_at_spaces = False

    @cached_property
    def head(self) -> list[Row]:
        return self.rows(0, HEAD_ROWS)

    @abstractmethod
    def rows(self, start: int, stop: int) -> list[Row]:
        """As they are in the file; an empty cell is ""."""

    @abstractmethod
    def wordy_rows(self, start: int) -> list[int]:
        """Those from `start` on that have words and no values."""

    @abstractmethod
    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        """Given a decimal mark, it may parse numbers."""

    def below(self, row: int) -> pd.DataFrame:
        """The cells under a header, as they are."""
        return self.body([range(row + 1, END)], max(map(len, self.head)), None).cells

    def upright(self) -> "Sheet":
        """Turned, if its times run along a row and its names down the first column."""
        wide = (i for i, row in enumerate(self.head) if len(filled(row)) > _FEWEST_ACROSS)
        if len(self.head) == HEAD_ROWS or (top := next(wide, None)) is None:
            return self
        table = [row for row in self.head[top:] if filled(row)]
        kinds = [{kind_of(row[j]) for j in filled(row) if j} for row in table]
        labels = [row[0] for row in table[1:]]
        has_names = len(set(labels)) == len(labels) and set(map(kind_of, labels)) == {Kind.TEXT}
        has_times = {Kind.STAMP} in kinds[:_FEWEST_ACROSS]
        if not (has_names and has_times) or any(
            {Kind.STAMP, Kind.NUMBER} <= each for each in kinds
        ):
            return self
        turned = _Worksheet(self.name, list(map(list, zip_longest(*table, fillvalue=""))))
        turned.usual_decimal = self.usual_decimal
        return turned


class _Worksheet(Sheet):
    def __init__(self, name: str, rows: list[Row]) -> None:
        self.name, self._rows = name, rows

    def rows(self, start: int, stop: int) -> list[Row]:
        return self._rows[start:stop]

    def wordy_rows(self, start: int) -> list[int]:
        rows = enumerate(self._rows[start:], start)
        return [i for i, row in rows if not has_values(row) and filled(row)]

    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        parts = [self._rows[span.start : span.stop] for span in spans]
        cells = pd.DataFrame([row for part in parts for row in part], dtype=object)
        cells = cells.reindex(columns=range(width))
        return Body(cells.mask(cells == "").infer_objects(), list(map(len, parts)))


class _Frame(Sheet):
    """A table whose names are known. They are its first row."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._names = list(map(str, table.columns))
        self._cells = table.set_axis(range(table.shape[1]), axis=1)

    def rows(self, start: int, stop: int) -> list[Row]:
        cells = self._cells.iloc[max(start - 1, 0) : stop - 1].astype(object)
        return [self._names] * (start == 0) + cells.where(cells.notna(), "").to_numpy().tolist()

    def wordy_rows(self, start: int) -> list[int]:
        return []

    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        cells = self._cells.iloc[max(spans[0].start - 1, 0) :].reset_index(drop=True)
        return Body(cells, [len(cells)])


def open_sheets(path: Path, options: Options, findings: Findings) -> list[Sheet]:
    from .delimited import delimited_sheet

    limits.check(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with open(path, "rb") as file:
        magic = file.read(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _workbook(path, options, findings)
    if options.sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets; leave out --sheet.")
    return [_parquet(path) if magic == b"PAR1" else delimited_sheet(path, options, findings)]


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
    return _Frame(table)


def _workbook(path: Path, options: Options, findings: Findings) -> list[Sheet]:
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
                sheets.append(_Worksheet(name, rows))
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
