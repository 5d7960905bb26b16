"""The rows above a table's data, seen against the columns below them."""

import re
from dataclasses import dataclass
from functools import cached_property

from ..cells.kinds import VALUES, Kind, Row, filled, text_of
from ..cells.timeline import time_unit_of
from ..names import TIME_NAME, TIME_WORD, UNITS_LABEL
from ..table import name_key
from ..units import looks_like_unit, split_unit

_IN_BRACKETS = re.compile(r"^[\[(](.*)[\])]$")
_SPACE_BETWEEN_NAMES = re.compile(r" (?![\[(])")  # Not that in "Level [m]".


def typed_columns(kinds: list[Kind]) -> list[int]:
    """Those of numbers or of times."""
    return [j for j, kind in enumerate(kinds) if kind in VALUES]


def key_column(kinds: list[Kind]) -> int:
    """The first of times, or else the first of numbers. A row of data is known by it."""
    return kinds.index(Kind.STAMP if Kind.STAMP in kinds else Kind.NUMBER)


def unbracketed(cell: str) -> str:
    return _IN_BRACKETS.sub(r"\1", text_of(cell)).strip()


def could_be_unit(cell: str) -> bool:
    """Whether it is a known unit, or anything in brackets."""
    bare = unbracketed(cell)
    return looks_like_unit(bare) or bare != cell


@dataclass(frozen=True)
class Preamble:
    """All rows above the data, as they are in the file. `i` counts rows, and `j` columns."""

    rows: list[Row]
    kinds: list[Kind]  # Of the data's columns.
    first_data: Row
    is_split_at_spaces: bool

    @cached_property
    def typed_columns(self) -> list[int]:
        return typed_columns(self.kinds)

    @cached_property
    def key_column(self) -> int:
        return key_column(self.kinds)

    @cached_property
    def time_columns(self) -> list[int]:
        if self._axes_row is not None:
            return self.typed_columns[::2]
        return [j for j in self.typed_columns if self.kinds[j] == Kind.STAMP]

    @cached_property
    def value_columns(self) -> list[int]:
        """Those that are likely to be signals. It is never empty."""
        others = [self.key_column, *self.time_columns]
        return [j for j in self.typed_columns if j not in others] or self.typed_columns

    @cached_property
    def _axes_row(self) -> int | None:
        """A row of units like "min, bar, min, °C", where each signal has its own elapsed times."""
        width = len(self.typed_columns)
        if width < 4:  # Two pairs.
            return None
        for i, row in enumerate(self.rows):
            every_other = {text_of(cell) for cell in row[:width:2]}
            alternates = len(every_other) == 1 and row[:1] != row[1:2]
            if alternates and time_unit_of(every_other.pop().lower()):
                return i if i > 0 else None  # With no row above it, it has the names.
        return None

    def texts(self, i: int) -> list[str]:
        """All cells of the row, without a # or % that makes it a comment."""
        texts = [text_of(cell) for cell in self.rows[i]] or [""]
        if self.is_split_at_spaces:  # Then a unit, or the mark of a comment, is a cell of its own.
            line = re.sub("^[#%] ", "", " ".join(texts))
            texts = _SPACE_BETWEEN_NAMES.split(line)
        texts[0] = re.sub("^[#%] ?(?=.)", "", texts[0])
        return texts

    def cells(self, i: int) -> list[str]:
        """The row's text for each column of the data."""
        width = len(self.kinds)
        cells = self.texts(i)[:width]
        cells += [""] * (width - len(cells))

        # Each tag may stand over its times. It belongs to the values in the next column.
        used, times = filled(cells), self.time_columns
        if len(used) > 1 and all(j in times and j + 1 not in times for j in used):
            return ["", *cells[:-1]]
        return cells

    def over_values(self, i: int) -> list[str]:
        """The row's filled cells over the value columns."""
        cells = self.cells(i)
        return [cells[j] for j in self.value_columns if cells[j]]

    def coverage(self, i: int) -> float:
        """The share of the value columns that the row has something over."""
        return len(self.over_values(i)) / len(self.value_columns)

    def label(self, i: int) -> str:
        """What the row is called by its cell over the times, or else by its first."""
        cells = self.cells(i)
        cell = cells[self.key_column] or next(filter(None, cells), "")
        return name_key(unbracketed(cell)).rstrip(":")

    def is_labelled_as_units(self, i: int) -> bool:
        return bool(UNITS_LABEL.fullmatch(self.label(i)))

    def share_of_units(self, i: int) -> float:
        """Among the row's filled cells over the value columns."""
        if i == self._axes_row:
            return 1.0
        cells = self.over_values(i)
        units = [cell for cell in cells if could_be_unit(cell)]
        # Single letters, such as T and F, are names as often as units.
        is_telling = any(len(unit) > 2 or not unit.isalpha() for unit in units)
        return len(units) / len(cells) if is_telling else 0.0

    def names_time(self, i: int) -> bool:
        """Whether the row has a word like "Time" over the times."""
        cells = self.cells(i)
        distinct = {cells[j] for j in self.typed_columns}
        if len(self.typed_columns) > 1 and len(distinct) == 1:
            return False  # Some setting of each column.
        return any(_is_title_of_times(cells[j]) for j in [self.key_column, *self.time_columns])


def _is_title_of_times(cell: str) -> bool:
    key = name_key(split_unit(cell).name)
    if TIME_NAME.fullmatch(key):
        return True
    return bool(TIME_WORD.search(key)) and not key.endswith(":")  # "Start time:" is a setting.
