"""What kind of thing a raw cell holds."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import lru_cache

from ..._types import Cell
from .dates import is_stamp
from .numerals import ERROR_TEXT, is_numeral

Kind = Enum("Kind", "EMPTY NUMBER STAMP TEXT")
VALUES = (Kind.NUMBER, Kind.STAMP)
Row = list[Cell]
_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")  # Most cells, which need no closer look.


def text_of(cell: Cell) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    text = " ".join(
        str(int(cell) if whole else cell).replace("\ufeff", "").replace("\u200b", "").split()
    )
    return re.sub(r"^'(?=[=+@-])", "", text)  # The mark that keeps text from being a formula.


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
    return Kind.TEXT if cell.strip() and not ERROR_TEXT.search(cell.strip()) else Kind.EMPTY


def has_values(row: Row) -> bool:
    return any(kind_of(cell) in VALUES for cell in row)


def filled(row: Row) -> list[int]:
    return [j for j, cell in enumerate(row) if cell != ""]


def usual_kind(cells: Iterable[Cell]) -> Kind:
    counts = Counter(kind for kind in map(kind_of, cells) if kind != Kind.EMPTY)
    return max(counts, key=lambda kind: (counts[kind], kind != Kind.TEXT), default=Kind.EMPTY)


def is_header(row: Row, following: Sequence[Row]) -> bool:
    """Whether the row has different words over most of the values in the rows that follow it, and
    no values itself. A remark among the data has fewer words, and "Off, Off, Off" only one."""
    below = next(filter(has_values, following), None)
    if below is None or has_values(row):
        return False
    places = [j for j, cell in enumerate(below) if kind_of(cell) in VALUES]
    numbers = [j for j in places if kind_of(below[j]) == Kind.NUMBER] or places
    words = {j: cell for j, cell in enumerate(row) if kind_of(cell) == Kind.TEXT}
    is_varied = len(set(words.values())) >= min(2, len(places))
    return is_varied and 2 * len(words.keys() & numbers) > len(numbers)
