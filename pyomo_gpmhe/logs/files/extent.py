"""How far a sheet's cells reach. Opening it takes memory for the whole rectangle around them, so
one stray cell must be found before that."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from ...errors import InputError
from ..cells.kinds import Row, filled
from . import limits

_HARMLESS_CELLS = 2 * 10**6  # A rectangle of this size opens in well under a gigabyte.
_EMPTIEST = 4  # A larger one may be so many times that of the rows and columns in use.
_CHUNK_BYTES = 2**22  # Of a sheet's XML, read at a time.
_MOST_CARRIED = 2**20  # Bytes of an unfinished row, from one chunk to the next.
_FILLED_CELL = re.compile(  # In xlsx, like <c r="B7" s="1"><v>...
    rb'[<:]c [^>]*?r="(?P<letters>[A-Z]{1,3})(?P<row>\d{1,9})"[^>]*'
    rb"(?<!/)>(?!</)"  # Neither <c .../> nor <c ...></c>.
)


class Address(NamedTuple):
    """Of a cell, from 1. As text it is a spreadsheet's, like AB12."""

    row: int
    column: int

    def __str__(self) -> str:
        letters, rest = "", self.column
        while rest:
            rest, last = divmod(rest - 1, 26)
            letters = chr(ord("A") + last) + letters
        return f"{letters}{self.row}"


@dataclass
class Extent:
    sheet: str
    rows_used: int = 0
    columns_used: set[int] = field(default_factory=set)
    lowest: Address = Address(0, 0)
    rightmost: Address = Address(0, 0)

    def include(self, cell: Address) -> None:
        self.columns_used.add(cell.column)
        self.lowest = max(self.lowest, cell)
        if cell.column > self.rightmost.column:
            self.rightmost = cell

    def check(self) -> None:
        """Refuses a sheet that is large and mostly empty, or too large."""
        rectangle = self.lowest.row * self.rightmost.column
        in_use = self.rows_used * len(self.columns_used)
        is_large = rectangle > _HARMLESS_CELLS or self.rightmost.column > limits.COLUMNS
        if is_large and rectangle > _EMPTIEST * in_use:
            cells = str(self.lowest)
            if self.rightmost != self.lowest:
                cells += f" and {self.rightmost}"
            raise InputError(
                f"the sheet {self.sheet!r} reaches to {cells}, but uses only {self.rows_used:,} "
                f"rows and {len(self.columns_used):,} columns; delete the stray cells far from the "
                "table, or save the table as CSV."
            )
        limits.check(rectangle, limits.CELLS, "cells")


def of_rows(sheet: str, rows: list[Row]) -> Extent:
    extent = Extent(sheet)
    for row_number, row in enumerate(rows, 1):
        if row.count("") == len(row):
            continue
        columns = [j + 1 for j in filled(row)]
        extent.rows_used += 1
        extent.columns_used.update(columns)
        extent.include(Address(row_number, columns[-1]))
    return extent


def of_ods(archive: zipfile.ZipFile) -> list[Extent]:
    """Of every sheet, or of none if the archive is not an ods file."""
    if "content.xml" not in archive.namelist():
        return []
    walk = _OdsWalk()
    parser = expat.ParserCreate()
    parser.StartElementHandler = walk.enter
    with archive.open("content.xml") as file:
        parser.ParseFile(file)
    return walk.extents


class _OdsWalk:
    """Keeps its place in an ods file, whose rows and cells have no addresses. They only say how
    often they are repeated."""

    def __init__(self) -> None:
        self.extents: list[Extent] = []
        self._row = 0
        self._column = 0

    def enter(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.extents.append(Extent(attributes.get("table:name", "")))
            self._row = 0
        elif tag == "table:table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first_column = self._column + 1
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            is_filled = "office:value-type" in attributes or "table:formula" in attributes
            if is_filled and self.extents:
                self._include_cells_from(first_column)

    def _include_cells_from(self, first_column: int) -> None:
        extent = self.extents[-1]
        if self._row > extent.lowest.row:
            extent.rows_used += 1
        extent.columns_used.update(range(first_column, min(self._column, limits.COLUMNS)))
        extent.include(Address(self._row, self._column))


def of_xlsx(archive: zipfile.ZipFile, sheets: list[str]) -> Iterator[Extent]:
    """Of the sheets with those names, or of none if the archive is not an xlsx file."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    relations = _attributes_in(archive, "xl/_rels/workbook.xml.rels")
    targets = {each.get("Id"): each.get("Target") for each in relations}
    members = {name.lower(): name for name in archive.namelist()}

    for element in _attributes_in(archive, "xl/workbook.xml"):
        target = targets.get(element.get("id"))
        if element.get("name") in sheets and target:
            member = "xl/" + target.lstrip("/").removeprefix("xl/")
            with archive.open(members[member.lower()]) as file:
                yield _of_sheet_xml(element["name"], file)


def _attributes_in(archive: zipfile.ZipFile, member: str) -> Iterator[dict[str, str]]:
    """Those of each element of an XML file, by their names without a {namespace}."""
    for element in ElementTree.fromstring(archive.read(member)).iter():
        yield {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _of_sheet_xml(sheet: str, file: IO[bytes]) -> Extent:
    extent = Extent(sheet)
    carried = b""
    while chunk := file.read(_CHUNK_BYTES):
        text = carried + chunk
        end_of_rows = max(text.rfind(b"row>"), len(text) - _MOST_CARRIED, 0)
        carried = text[end_of_rows:]

        cells = _FILLED_CELL.findall(text, 0, end_of_rows)
        extent.rows_used += len({row for _, row in cells})
        last_row_of_column = dict(cells)
        for letters, row in last_row_of_column.items():
            extent.include(Address(int(row), _column_number(letters)))
    return extent


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number
