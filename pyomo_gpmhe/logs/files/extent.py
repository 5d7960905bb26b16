"""How far a sheet's cells reach. Opening it takes memory for the whole rectangle around them, so
one stray cell must be found before that."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from ...errors import InputError
from . import limits

_HARMLESS_CELLS = 2 * 10**6  # A rectangle of this size opens in well under a gigabyte.
_EMPTIEST = 4  # A larger one may be so many times that of the rows and columns in use.
_FILLED_CELL = re.compile(rb'[<:]c [^>]*?r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>(?!</)')


@dataclass
class Extent:
    sheet: str
    rows_used: int = 0
    columns_used: set[int] = field(default_factory=set)
    lowest: tuple[int, int] = (0, 0)  # The row and column of a cell, from 1.
    rightmost: tuple[int, int] = (0, 0)

    def include(self, row: int, column: int) -> None:
        self.columns_used.add(column)
        self.lowest = max(self.lowest, (row, column))
        self.rightmost = (row, column) if column > self.rightmost[1] else self.rightmost

    def check(self) -> None:
        rows, columns = self.lowest[0], self.rightmost[1]
        is_large = rows * columns > _HARMLESS_CELLS or columns > limits.COLUMNS
        if is_large and rows * columns > _EMPTIEST * self.rows_used * len(self.columns_used):
            cells = " and ".join(dict.fromkeys(map(_address, (self.lowest, self.rightmost))))
            raise InputError(
                f"the sheet {self.sheet!r} reaches to {cells}, but uses only {self.rows_used:,} "
                f"rows and {len(self.columns_used):,} columns; delete the stray cells far from the "
                "table, or save the table as CSV."
            )
        limits.check(rows * columns, limits.CELLS, "cells")


def of_rows(sheet: str, rows: list[list]) -> Extent:
    extent = Extent(sheet)
    for i, row in enumerate(rows):
        if row.count("") < len(row):
            extent.rows_used += 1
            for column in (j + 1 for j, cell in enumerate(row) if cell != ""):
                extent.include(i + 1, column)
    return extent


def of_ods(archive: zipfile.ZipFile) -> list[Extent]:
    """Rows and cells say how often they are repeated."""
    found: list[Extent] = []
    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "table:table":
            found.append(Extent(attributes.get("table:name", "")))
            row = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first = column + 1
            column += int(attributes.get("table:number-columns-repeated", 1))
            if found and ("office:value-type" in attributes or "table:formula" in attributes):
                found[-1].rows_used += found[-1].lowest[0] < row
                found[-1].columns_used.update(range(first, min(column, limits.COLUMNS)))
                found[-1].include(row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open("content.xml") as file:
        parser.ParseFile(file)
    return found


def of_xlsx(archive: zipfile.ZipFile, sheets: list[str]) -> Iterator[Extent]:
    def elements(member: str) -> Iterator[dict[str, str]]:
        for element in ElementTree.fromstring(archive.read(member)).iter():
            yield {name.rpartition("}")[2]: value for name, value in element.attrib.items()}

    targets = {
        each.get("Id"): each.get("Target") for each in elements("xl/_rels/workbook.xml.rels")
    }
    members = {name.lower(): name for name in archive.namelist()}
    for each in elements("xl/workbook.xml"):
        if each.get("name") in sheets and (target := targets.get(each.get("id"))):
            member = "xl/" + target.lstrip("/").removeprefix("xl/")
            with archive.open(members[member.lower()]) as file:
                yield _of_sheet_xml(each["name"], file)


def _of_sheet_xml(sheet: str, file: IO[bytes]) -> Extent:
    extent, rest = Extent(sheet), b""
    while chunk := file.read(1 << 22):
        text = rest + chunk
        cut = max(text.rfind(b"row>"), len(text) - (1 << 20), 0)
        cells, rest = _FILLED_CELL.findall(text, 0, cut), text[cut:]
        extent.rows_used += len({row for _, row in cells})
        for letters, row in dict(cells).items():  # The lowest cell of each column.
            extent.include(int(row), sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
    return extent


def _address(cell: tuple[int, int]) -> str:
    (row, column), letters = cell, ""
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{row}"
