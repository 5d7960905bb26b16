"""A sheet's body as named columns of raw cells, with the decimal mark settled."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Argument
from ..account import Gap
from ..cells.kinds import Kind, Row, kind_of, text_of
from ..cells.numerals import evidence, to_numbers
from ..files.sheets import HEAD_ROWS
from ..options import Findings, Options
from ..table import name_key
from .sections import SECTION, Section

_EVIDENCE_ROWS, _EVIDENCE_CELLS = 60, 5000


@dataclass(eq=False)
class Column:
    position: int
    title: str  # Empty if it has none.
    unit: str | None
    kind: Kind
    cells: pd.Series
    mark: str | None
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
        self.unit = self.unit or found[1]
        return found[0]

    @cached_property
    def labels(self) -> tuple[np.ndarray, list[str]]:
        """A code for each row, or −1 if it is empty, and the text of each code as first spelt."""
        codes, cells = pd.factorize(self.cells)
        spelling: dict[str, str] = {}
        texts = [spelling.setdefault(name_key(text), text) or None for text in map(text_of, cells)]
        same, names = pd.factorize(np.array(texts, object))
        return np.r_[same, -1][codes], list(names)

    @property
    def is_parsed(self) -> bool:
        return pd.api.types.is_numeric_dtype(self.cells)

    def take(self, rows: np.ndarray | slice, **changes: Argument) -> "Column":
        cells = self.cells.iloc[rows].reset_index(drop=True)
        unusable = {gap: mask[rows] for gap, mask in self.unusable.items()}
        part = replace(self, cells=cells, unusable=unusable, **changes)
        if self.numbers is not None and np.isfinite(numbers := self.numbers[rows]).any():
            part.numbers = numbers
        return part

    def count_numbers(self) -> int:
        if self.is_parsed:
            return int(self.cells.count())
        counts = self.cells.value_counts()
        return int(sum(n for cell, n in counts.items() if kind_of(cell) == Kind.NUMBER))


class Columns(NamedTuple):
    columns: list[Column]
    sections: Column | None  # Each row's title, if the header comes more than once.
    preamble: list[Row]


def read_columns(section: Section, options: Options, findings: Findings) -> Columns:
    sheet, layout, spans = section.sheet, section.layout, section.spans
    numeric = [j for j, kind in enumerate(layout.kinds) if kind == Kind.NUMBER]
    first_rows = sheet.rows(spans[0].start, min(spans[0].stop, spans[0].start + HEAD_ROWS))
    sample = first_rows[:: 1 + len(first_rows) // _EVIDENCE_ROWS]
    proved = evidence(row[j] for row in sample for j in numeric if j < len(row))[0]
    mark = options.decimal or (proved.pop() if len(proved) == 1 else None)
    body = sheet.body(spans, len(layout.kinds), mark or sheet.usual_decimal)
    if mark is None:
        mark = _mark_in_body([body.cells[j] for j in numeric], sheet.usual_decimal)
        if mark == "," and sheet.usual_decimal:  # So a 1.234 may have been misread.
            body = sheet.body(spans, len(layout.kinds), mark)
    if mark == ",":
        findings.how["decimal mark"] = "comma"
    columns = [
        Column(j, title, unit, kind, body.cells[j], mark, bool(options.decimal))
        for j, (title, unit, kind) in enumerate(
            zip(layout.header.names, layout.header.units, layout.kinds)
        )
        if title or body.cells[j].notna().any()
    ]
    titles = None
    if len(spans) > 1:
        cells = pd.Series(np.repeat(np.array(section.titles, object), body.sizes), dtype=object)
        titles = Column(-1, SECTION, None, Kind.TEXT, cells, mark, False)
    return Columns(columns, titles, layout.preamble.rows)


def _mark_in_body(columns: list[pd.Series], usual: str | None) -> str | None:
    texts = (each for each in columns if not pd.api.types.is_numeric_dtype(each))
    proved, doubtful = evidence(cell for each in texts for cell in each.unique()[:_EVIDENCE_CELLS])
    if proved:
        return proved.pop() if len(proved) == 1 else None
    return None if "," in (doubtful or "") else usual
