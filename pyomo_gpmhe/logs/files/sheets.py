"""A sheet of raw cells, whatever the format of its file."""

import sys
from abc import ABC, abstractmethod
from functools import cached_property
from itertools import chain, zip_longest
from typing import NamedTuple

import pandas as pd

from ..cells.kinds import Kind, Row, filled, is_wordy, kind_of

HEAD_ROWS = 500  # So many first rows are looked at to find a table and its format.
END = sys.maxsize  # Of a span that runs to the last row.

# Of a table that lies on its side:
_FEWEST_ACROSS = 4  # Cells in its first row.
_TIMES_WITHIN = 3  # Rows from its top, of which one has the times.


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

    def head_of(self, span: range) -> list[Row]:
        return self.rows(span.start, min(span.stop, span.start + HEAD_ROWS))

    @abstractmethod
    def rows(self, start: int, stop: int) -> list[Row]:
        """As they are in the file; an empty cell is ""."""

    @abstractmethod
    def wordy_rows(self, start: int) -> list[int]:
        """The numbers of the rows from `start` on that have words and no values."""

    @abstractmethod
    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        """The rows of the spans as one table. Given a decimal mark, it may parse numbers."""

    def below(self, row: int) -> pd.DataFrame:
        """The cells under a header, as they are."""
        width = max(map(len, self.head))
        return self.body([range(row + 1, END)], width, decimal=None).cells

    def upright(self) -> "Sheet":
        """The sheet turned, if its times run along a row and its names down the first column."""
        if len(self.head) == HEAD_ROWS:  # Too many rows to be one for each signal.
            return self
        wide = (i for i, row in enumerate(self.head) if len(filled(row)) >= _FEWEST_ACROSS)
        top = next(wide, None)
        if top is None:
            return self
        table = [row for row in self.head[top:] if filled(row)]
        if not _lies_on_its_side(table):
            return self

        columns = [list(column) for column in zip_longest(*table, fillvalue="")]
        turned = Worksheet(self.name, columns)
        turned.usual_decimal = self.usual_decimal
        return turned


def _lies_on_its_side(table: list[Row]) -> bool:
    labels = [row[0] for row in table[1:]]
    has_names = len(set(labels)) == len(labels) and set(map(kind_of, labels)) == {Kind.TEXT}

    kinds_by_row = [_kinds_after_label(row) for row in table]
    has_row_of_times = {Kind.STAMP} in kinds_by_row[:_TIMES_WITHIN]
    has_upright_row = any(Kind.STAMP in kinds and Kind.NUMBER in kinds for kinds in kinds_by_row)
    return has_names and has_row_of_times and not has_upright_row


def _kinds_after_label(row: Row) -> set[Kind]:
    return {kind_of(cell) for cell in row[1:] if cell != ""}


class Worksheet(Sheet):
    """A sheet whose rows are all in memory."""

    def __init__(self, name: str, rows: list[Row]) -> None:
        self.name = name
        self._rows = rows

    def rows(self, start: int, stop: int) -> list[Row]:
        return self._rows[start:stop]

    def wordy_rows(self, start: int) -> list[int]:
        return [i for i, row in enumerate(self._rows[start:], start) if is_wordy(row)]

    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        parts = [self._rows[span.start : span.stop] for span in spans]
        rows = list(chain.from_iterable(parts))
        cells = pd.DataFrame(rows, dtype=object).reindex(columns=range(width))
        cells = cells.mask(cells == "").infer_objects()
        return Body(cells, [len(part) for part in parts])


class Frame(Sheet):
    """A DataFrame as a sheet. Row 0 has its names, so row n + 1 is its row n."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._names = list(map(str, table.columns))
        self._cells = table.set_axis(range(table.shape[1]), axis=1)

    def rows(self, start: int, stop: int) -> list[Row]:
        cells = self._cells.iloc[max(start - 1, 0) : stop - 1].astype(object)
        rows = cells.where(cells.notna(), "").to_numpy().tolist()
        return [self._names, *rows] if start == 0 else rows

    def wordy_rows(self, start: int) -> list[int]:
        return []

    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        first = max(spans[0].start - 1, 0)
        cells = self._cells.iloc[first:].reset_index(drop=True)
        return Body(cells, [len(cells)])
