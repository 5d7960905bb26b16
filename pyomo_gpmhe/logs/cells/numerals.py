"""Cells as numbers: decimal marks, thousands marks, error texts and sentinels."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Cell
from ...errors import InputError
from ..units import looks_like_unit

_NUMERAL = re.compile(
    r"(?P<sign>[+-]?) *"
    r"(?P<digits>(?:\d[\d.,' ]*)?\d[.,]?|[.,]\d+)"  # With any marks: 1'234.5, 12. or ,5
    r"(?P<exponent>[eE][+-]?\d+)?"
    r"(?P<sign_after>-?)"  # 12.5-
    r"(?: ?(?P<unit>[^\d\s].*))?"
)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,])\d{3}")  # 1.234 is about one, or a thousand.


def _shape_of_digits(decimal: str, thousands: str) -> re.Pattern[str]:
    gap = f"[{thousands}' ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{2,3}})*{gap}\d{{3}}"  # Groups of two are India's.
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


_SHAPE_BY_DECIMAL_MARK = {
    ".": _shape_of_digits(decimal=".", thousands=","),
    ",": _shape_of_digits(decimal=",", thousands="."),
}
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)
_FULL_WIDTH = 0xFEE0  # From an ASCII character to its wide form in East Asian text.
_LOOKALIKES |= {ord(character) + _FULL_WIDTH: character for character in "0123456789.,+-"}
_SWAPPED_MARKS = str.maketrans(",.", ".,")
_SWITCHES = {"true": 1.0, "on": 1.0, "wahr": 1.0, "false": 0.0, "off": 0.0, "falsch": 0.0}
_PLAIN_CELLS_CHECKED = 200  # For another decimal mark than the one they were read with.

# A lab's result beyond what its method can measure: <0.05, ND, BDL or LOQ.
LIMIT_TEXT = re.compile(
    r"[<>≤≥]|(?:n\.?d\.?|bdl|b?lo[dq]|n\.n\.|not detected|below .*|trace)$", re.IGNORECASE
)
# What stands in place of a value that there is not.
ERROR_TEXT = re.compile(
    rf"^(?:{LIMIT_TEXT.pattern})"
    r"|^[#?*=\[-]"  # #DIV/0!, ???, --- or [-11059]
    r"|^[+]?(?:n/?a|n\.a\.|nan|null|none|nil|inf|infinity)$"
    r"|^1\.#"  # 1.#INF or 1.#QNAN
    r"|\b(?:bad|fail\w*|error|err|time ?out"  # A historian's states, anywhere in the cell.
    r"|no (?:good )?(?:data|value|result|sample)"
    r"|shut ?down|off-?line|scan off|not connect\w*|pt created"
    r"|(?:over|under) ?(?:range|flow)|out of serv\w*|invalid|missing|configure|intf shut)\b",
    re.IGNORECASE,
)

_SENTINELS = (  # With either sign.
    999.0,
    999.25,
    999.9,
    999.99,
    9999.0,
    9999.9,
    9999.99,
    99999.0,
    999999.0,
    32767.0,
    32768.0,
)
_SMALLEST_SENTINEL = min(_SENTINELS)
_UNSIGNED_SENTINEL = 65535
_HUGE = 1e15  # From here on any number may be a sentinel, like 3e38.
_NEVER_REAL = 1e29
_HUGE_SPREAD = 1e3  # A huge number within this factor of the column's median is real.
_FAR_OUTSIDE = 5  # Times the largest of the other values.


class Evidence(NamedTuple):
    """What some cells tell of their decimal mark."""

    proved: set[str]  # Each mark that is the only one to fit some cell.
    doubtful: str | None  # The first cell that could be read either way.

    @property
    def only_mark(self) -> str | None:
        """None if no mark is proved, or both are."""
        return next(iter(self.proved)) if len(self.proved) == 1 else None


class Numbers(NamedTuple):
    values: Array
    unit: str | None  # If it is written beside the values.


class _Reading(NamedTuple):
    """Of a column's distinct cells."""

    values: Array
    units: set[str]
    is_word: np.ndarray  # Neither a number nor an error.


def is_numeral(text: str) -> bool:
    numeral = _numeral_in(text)
    return numeral is not None and bool(_possible_marks(numeral))


def evidence(cells: Iterable[Cell]) -> Evidence:
    proved, doubtful = set(), None
    for cell in cells:
        numeral = _numeral_in(cell) if isinstance(cell, str) else None
        if numeral is None:
            continue
        marks = _possible_marks(numeral)
        if ambiguous := _AMBIGUOUS.fullmatch(numeral["digits"]):
            if numeral["exponent"]:  # Nobody groups the digits before an exponent.
                proved.add(ambiguous["mark"])
            doubtful = doubtful or cell
        elif len(marks) == 1:
            proved.add(marks[0])
    return Evidence(proved, doubtful)


def to_numbers(
    column: pd.Series, name: str, mark: str | None, forced: bool = False
) -> Numbers | None:
    """None for a column of text, or one with several units.

    `mark` is the file's decimal mark. Unless it is `forced`, a column may prove another.
    """
    if pd.api.types.is_numeric_dtype(column):
        return Numbers(column.to_numpy(dtype=float, na_value=np.nan, copy=True), None)

    plain = _plain_numbers(column, mark)
    is_plain = np.isfinite(plain)
    # Each of the other cells is read once, however often it occurs. A plain one has the code −1.
    codes, cells = pd.factorize(column.mask(is_plain).to_numpy(dtype=object))

    if not forced:
        found = evidence([*cells, *column[is_plain].head(_PLAIN_CELLS_CHECKED)])
        if is_plain.any() and found.proved - {mark}:  # Then the plain ones may have been misread.
            return to_numbers(column, name, None)
        if found.proved:
            mark = found.only_mark
        if found.doubtful and not mark:
            raise InputError(
                f"{found.doubtful!r} in column {name!r} could have a decimal mark or a thousands "
                "mark; say which mark is the decimal one (--decimal . or --decimal ,)."
            )

    reading = _read_cells(cells, name, mark, forced)
    values = np.where(is_plain, plain, np.append(reading.values, np.nan)[codes])
    words = np.count_nonzero(np.append(reading.is_word, False)[codes])
    if words > np.isfinite(values).sum() or len(reading.units) > 1:
        return None
    return Numbers(values, next(iter(reading.units), None))


def _plain_numbers(column: pd.Series, mark: str | None) -> Array:
    """The cells that need no second look, at pandas' speed; NaN for the others."""
    if mark is None:
        return np.full(len(column), np.nan)
    cells = column.to_numpy(dtype=object)
    if mark == ",":
        swapped = [cell.translate(_SWAPPED_MARKS) if type(cell) is str else cell for cell in cells]
        cells = np.array(swapped, dtype=object)
    return np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float)


def _read_cells(cells: np.ndarray, name: str, mark: str | None, forced: bool) -> _Reading:
    values = np.full(len(cells), np.nan)
    is_word = np.zeros(len(cells), bool)
    units = set()
    for i, cell in enumerate(cells):
        if isinstance(cell, (int, float, np.number, np.bool_, Decimal)):
            values[i] = cell
            continue

        text = str(cell).strip()
        numeral = _numeral_in(text)
        if numeral and (marks := _possible_marks(numeral)):
            own_mark = mark if mark in marks else marks[0]
            if forced and own_mark != mark:
                raise InputError(
                    f"{text!r} in column {name!r} does not fit --decimal {mark}; correct one of "
                    "them."
                )
            values[i] = _value_of(numeral, own_mark)
            if numeral["unit"]:
                units.add(numeral["unit"])
        elif text.casefold() in _SWITCHES:
            values[i] = _SWITCHES[text.casefold()]
        elif text and not ERROR_TEXT.search(text):
            is_word[i] = True
    return _Reading(values, units, is_word)


def _numeral_in(text: str) -> re.Match[str] | None:
    """The match of `_NUMERAL`, unless something other than a unit follows the number."""
    text = text.translate(_LOOKALIKES).strip().lstrip("'")
    if text.startswith('="'):  # ="0012" makes Excel keep the zeros.
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus.
        text = f"-{text[1:-1]}"

    numeral = _NUMERAL.fullmatch(text)
    if numeral and numeral["unit"] and not looks_like_unit(numeral["unit"]):
        return None
    return numeral


def _possible_marks(numeral: re.Match[str]) -> list[str]:
    """The decimal marks under which its digits are a number."""
    digits = numeral["digits"]
    return [mark for mark, shape in _SHAPE_BY_DECIMAL_MARK.items() if shape.fullmatch(digits)]


def _value_of(numeral: re.Match[str], mark: str) -> float:
    ungrouped = re.sub(rf"[^\d{mark}]", "", numeral["digits"])
    size = float(ungrouped.replace(",", ".") + (numeral["exponent"] or ""))
    is_negative = numeral["sign"] == "-" or numeral["sign_after"] == "-"
    return -size if is_negative else size


def drop_sentinels(values: Array) -> int:
    """Blanks and counts what historians write for no value, where it is far outside the rest."""
    lowest = np.fmin.reduce(values, initial=0.0)
    highest = np.fmax.reduce(values, initial=0.0)
    if lowest > -_SMALLEST_SENTINEL and highest < _SMALLEST_SENTINEL:
        return 0

    size = np.abs(values)
    is_huge = size >= _HUGE
    is_suspect = is_huge | np.isin(size, _SENTINELS) | (values == _UNSIGNED_SENTINEL)
    if not is_suspect.any():
        return 0

    largest_other = np.fmax.reduce(size[~is_suspect], initial=0.0)
    stands_out = size > _FAR_OUTSIDE * largest_other
    if not (values[~is_suspect] < 0).any():
        stands_out |= values < 0

    # A signal may really be huge throughout, or switch between zero and 9999.
    is_huge_throughout = is_huge & (size < _NEVER_REAL) & (size < _HUGE_SPREAD * np.nanmedian(size))
    is_switch = (values > 0) & ~is_huge & (largest_other == 0)

    is_sentinel = is_suspect & stands_out & ~is_huge_throughout & ~is_switch
    count = np.count_nonzero(np.isfinite(values[is_sentinel]))
    values[is_sentinel] = np.nan
    return int(count)
