"""A sheet's body as named columns of raw cells, with the decimal mark settled."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Argument
from ..account import Gap
from ..cells.kinds import Kind, Row, kind_of, text_of
from ..cells.numerals import evidence, to_numbers
from ..files.sheets import Body
from ..options import Findings, Options
from ..table import name_key
from .sections import SECTION, Section

# How much is looked at to find the decimal mark.
_EVIDENCE_ROWS = 60  # Spread over the table's head.
_EVIDENCE_CELLS = 5000  # Distinct ones of each column, if those rows do not tell.


class Labels(NamedTuple):
    """A column's texts, of which those that differ only in case or spacing are the same."""

    codes: np.ndarray  # For each row, which of the names it has, or −1 if it is empty.
    names: list[str]  # As first spelt.


@dataclass(eq=False)
class Column:
    position: int
    title: str  # Empty if it has none.
    unit: str | None
    kind: Kind
    cells: pd.Series
    mark: str | None  # The file's decimal mark.
    mark_is_given: bool
    # Rows in which another column says that this one's number is no measurement.
    unusable: dict[Gap, np.ndarray] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.title or f"column {self.position + 1}"

    @cached_property
    def key(self) -> str:
        return name_key(self.name)

    @cached_property
    def numbers(self) -> Array | None:
        """None for a column of text. A unit written beside the values becomes the column's."""
        if self.cells.dtype == float:
            values = self.cells.to_numpy()
            values.flags.writeable = True  # The cells are the reader's own, and a copy is slow.
            return values
        found = to_numbers(self.cells, self.name, self.mark, self.mark_is_given)
        if found is None:
            return None
        self.unit = self.unit or found.unit
        return found.values

    @cached_property
    def labels(self) -> Labels:
        cell_of_row, cells = pd.factorize(self.cells)
        first_spelling: dict[str, str] = {}
        texts = []
        for text in map(text_of, cells):
            spelling = first_spelling.setdefault(name_key(text), text)
            texts.append(spelling or None)

        name_of_cell, names = pd.factorize(np.array(texts, object))
        # pandas gives an empty cell the code −1, which picks the −1 that is appended.
        return Labels(np.append(name_of_cell, -1)[cell_of_row], list(names))

    @property
    def is_parsed(self) -> bool:
        return pd.api.types.is_numeric_dtype(self.cells)

    def take(self, rows: np.ndarray | slice, **changes: Argument) -> "Column":
        """A column of only those rows, with other values for the fields in `changes`."""
        cells = self.cells.iloc[rows].reset_index(drop=True)
        unusable = {gap: mask[rows] for gap, mask in self.unusable.items()}
        part = replace(self, cells=cells, unusable=unusable, **changes)
        if self.numbers is not None:
            numbers = self.numbers[rows]
            if np.isfinite(numbers).any():
                part.numbers = numbers  # So they are not parsed again.
        return part

    def count_numbers(self) -> int:
        if self.is_parsed:
            return int(self.cells.count())
        counts = self.cells.value_counts()
        return int(sum(count for cell, count in counts.items() if kind_of(cell) == Kind.NUMBER))


class Columns(NamedTuple):
    columns: list[Column]
    sections: Column | None  # Each row's title, if the header comes more than once.
    preamble: list[Row]


def read_columns(section: Section, options: Options, findings: Findings) -> Columns:
    layout = section.layout
    body, mark = _body_and_mark(section, options.decimal)
    if mark == ",":
        findings.how["decimal mark"] = "comma"

    columns = []
    described = zip(layout.header.names, layout.header.units, layout.kinds)
    for j, (title, unit, kind) in enumerate(described):
        cells = body.cells[j]
        if title or cells.notna().any():
            columns.append(Column(j, title, unit, kind, cells, mark, bool(options.decimal)))

    sections = None
    if len(section.spans) > 1:
        title_of_row = np.repeat(np.array(section.titles, object), body.sizes)
        cells = pd.Series(title_of_row, dtype=object)
        sections = Column(-1, SECTION, None, Kind.TEXT, cells, mark, mark_is_given=False)
    return Columns(columns, sections, layout.preamble.rows)


def _body_and_mark(section: Section, given_mark: str | None) -> tuple[Body, str | None]:
    """The section's cells, and their decimal mark, or None if each column must tell its own."""
    sheet, kinds = section.sheet, section.layout.kinds
    numeric = [j for j, kind in enumerate(kinds) if kind == Kind.NUMBER]
    mark = given_mark or _mark_in_rows(sheet.head_of(section.spans[0]), numeric)
    body = sheet.body(section.spans, len(kinds), mark or sheet.usual_decimal)
    if mark is None:
        mark = _mark_in_body([body.cells[j] for j in numeric], sheet.usual_decimal)
        if mark == "," and sheet.usual_decimal:  # So a 1.234 may have been misread.
            body = sheet.body(section.spans, len(kinds), mark)
    return body, mark


def _mark_in_rows(rows: list[Row], numeric: list[int]) -> str | None:
    stride = 1 + len(rows) // _EVIDENCE_ROWS
    cells = []
    for row in rows[::stride]:
        cells += [row[j] for j in numeric if j < len(row)]
    return evidence(cells).only_mark


def _mark_in_body(columns: list[pd.Series], usual: str | None) -> str | None:
    unparsed = [each for each in columns if not pd.api.types.is_numeric_dtype(each)]
    found = evidence(chain.from_iterable(each.unique()[:_EVIDENCE_CELLS] for each in unparsed))
    if found.proved:
        return found.only_mark
    if found.doubtful and "," in found.doubtful:
        return None
    return usual
