"""A sheet's body as named columns of raw cells, with the decimal mark settled."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from .._compiled import Array
from .cells import Kind
from .layout import Layout
from .numerals import evidence, to_numbers
from .options import Findings, Options
from .sheets import Sheet
from .table import name_key

_EVIDENCE_CELLS = 5000


@dataclass(eq=False)
class Column:
    position: int
    title: str  # Empty if it has none.
    unit: str | None
    kind: Kind
    cells: pd.Series
    mark: str | None
    mark_is_given: bool

    @property
    def name(self) -> str:
        return self.title or f"column {self.position + 1}"

    @cached_property
    def key(self) -> str:
        return name_key(self.name)

    @cached_property
    def numbers(self) -> Array | None:
        """None for a column of text. A unit written beside the values becomes the column's."""
        found = to_numbers(self.cells, self.name, self.mark, self.mark_is_given)
        if found is None:
            return None
        self.unit = self.unit or found[1]
        return found[0]

    @property
    def is_parsed(self) -> bool:
        return pd.api.types.is_numeric_dtype(self.cells)


def read_columns(
    sheet: Sheet, layout: Layout, options: Options, findings: Findings
) -> list[Column]:
    numeric = [j for j, kind in enumerate(layout.kinds) if kind == Kind.NUMBER]
    rows = sheet.head[layout.start :: 1 + len(sheet.head) // 60]
    proved = evidence(row[j] for row in rows for j in numeric if j < len(row))[0]
    mark = options.decimal or (proved.pop() if len(proved) == 1 else None)
    body = sheet.body(layout.start, len(layout.kinds), mark or sheet.usual_decimal)
    if mark is None:
        mark = _mark_in_body([body[j] for j in numeric], sheet.usual_decimal)
        if mark == "," and sheet.usual_decimal:  # So a 1.234 may have been misread.
            body = sheet.body(layout.start, len(layout.kinds), mark)
    if mark == ",":
        findings.how["decimal mark"] = "comma"
    return [
        Column(j, title, unit, kind, body[j], mark, bool(options.decimal))
        for j, (title, unit, kind) in enumerate(
            zip(layout.header.names, layout.header.units, layout.kinds)
        )
        if title or body[j].notna().any()
    ]


def _mark_in_body(columns: list[pd.Series], usual: str | None) -> str | None:
    texts = (each for each in columns if not pd.api.types.is_numeric_dtype(each))
    proved, doubtful = evidence(cell for each in texts for cell in each.unique()[:_EVIDENCE_CELLS])
    if proved:
        return proved.pop() if len(proved) == 1 else None
    return None if "," in (doubtful or "") else usual
