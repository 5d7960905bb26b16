"""A sheet of raw cells, whatever the format of its file."""

import sys
from abc import ABC, abstractmethod
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import pandas as pd

from ..cells.kinds import Kind, Row, filled, has_values, kind_of

HEAD_ROWS = 500


END = sys.maxsize  # Of a span that runs to the last row.
_FEWEST_ACROSS = 3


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
        turned = Worksheet(self.name, list(map(list, zip_longest(*table, fillvalue=""))))
        turned.usual_decimal = self.usual_decimal
        return turned


class Worksheet(Sheet):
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


class Frame(Sheet):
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
