"""What kind of thing a raw cell holds, and what kind of row it is in."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache

from ..._types import Cell
from .dates import is_stamp
from .numerals import ERROR_TEXT, is_numeral


class Kind(Enum):
    EMPTY = auto()  # Or an error, like #N/A.
    NUMBER = auto()
    STAMP = auto()  # A date, a time of day, or both.
    TEXT = auto()


VALUES = (Kind.NUMBER, Kind.STAMP)
Row = list[Cell]
HEADER_REACH = 20  # Rows from a header to its first values, at most.

_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")  # Most cells, which need no closer look.
_FORMULA_GUARD = re.compile(r"^'(?=[=+@-])")  # The apostrophe that keeps '=A1 from being a formula.


def text_of(cell: Cell) -> str:
    """The cell as a person would read it: 7.0 is "7", and invisible characters are gone."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    visible = str(cell).replace("\ufeff", "").replace("\u200b", "")
    single_spaced = " ".join(visible.split())
    return _FORMULA_GUARD.sub("", single_spaced)


def kind_of(cell: object) -> Kind:
    if isinstance(cell, str):
        return _kind_of_text(cell)
    return Kind.STAMP if is_stamp(cell) else Kind.NUMBER


@lru_cache(maxsize=20_000)
def _kind_of_text(cell: str) -> Kind:
    if _PLAIN_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if is_stamp(cell):
        return Kind.STAMP
    if is_numeral(cell):
        return Kind.NUMBER
    text = cell.strip()
    return Kind.EMPTY if not text or ERROR_TEXT.search(text) else Kind.TEXT


def usual_kind(cells: Iterable[Cell]) -> Kind:
    """The commonest among the cells that are not empty. Text loses a tie."""
    counts = Counter(kind for kind in map(kind_of, cells) if kind != Kind.EMPTY)
    return max(counts, key=lambda kind: (counts[kind], kind != Kind.TEXT), default=Kind.EMPTY)


def filled(row: Row) -> list[int]:
    """The positions of the cells that have anything in them."""
    return [j for j, cell in enumerate(row) if cell != ""]


def has_values(row: Row) -> bool:
    return any(kind_of(cell) in VALUES for cell in row)


def is_wordy(row: Row) -> bool:
    """Whether the row is not blank, but has neither a number nor a time."""
    return not has_values(row) and bool(filled(row))


def is_header(row: Row, following: Sequence[Row]) -> bool:
    """Whether the row has different words over most of the values in the rows that follow it, and
    no values itself. A remark among the data has fewer words, and "Off, Off, Off" only one."""
    below = next(filter(has_values, following), None)
    if below is None or has_values(row):
        return False

    value_columns = [j for j, cell in enumerate(below) if kind_of(cell) in VALUES]
    number_columns = [j for j in value_columns if kind_of(below[j]) == Kind.NUMBER]
    to_be_named = number_columns or value_columns

    words = {j: cell for j, cell in enumerate(row) if kind_of(cell) == Kind.TEXT}
    is_varied = len(set(words.values())) >= min(2, len(value_columns))
    named = [j for j in to_be_named if j in words]
    return is_varied and 2 * len(named) > len(to_be_named)
