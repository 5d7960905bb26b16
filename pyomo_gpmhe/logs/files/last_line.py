"""A file that is still being written may end in the middle of a number or a date."""

import re
from enum import Enum

import numpy as np

Ending = Enum("Ending", "WHOLE DOUBTFUL CUT")
_FEWEST_ROWS = 3  # To tell what a whole line looks like.
_FAR = 3.0  # Times the range of the values before it.
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")


def ending_of(last: list[str], earlier: list[list[str]]) -> Ending:
    """`last` has the cells of a line without a line end. Many whole files have none either, so
    it goes by how that line differs from the `earlier` ones."""
    place, cell = len(last) - 1, last[-1].strip()
    rows = [row for row in earlier if any(_has_digits(each) for each in row)]
    same_place = [row[place].strip() for row in rows if len(row) > place and row[place].strip()]
    if len(rows) < _FEWEST_ROWS or not cell:
        return Ending.WHOLE
    usual = same_place[len(same_place) // 4 :]  # The first may be of the header.
    if not any(map(_has_digits, last)) and not any(each.startswith(cell) for each in usual):
        return Ending.WHOLE  # A closing remark.
    if len(last) < min(map(len, rows[len(rows) // 2 :])):
        return Ending.CUT
    if len(usual) < _FEWEST_ROWS - 1 or cell in usual or len(cell) >= max(map(len, usual)):
        return Ending.WHOLE
    if not all(map(_PLAIN_NUMBER.fullmatch, numbers := list(filter(_has_digits, usual)))):
        numbers = []
    if not numbers:  # Times, or labels.
        is_start = any(_shape(each).startswith(_shape(cell)) for each in usual)
        return Ending.CUT if is_start and _shape(cell) not in map(_shape, usual) else Ending.WHOLE
    if not _PLAIN_NUMBER.fullmatch(cell):
        return Ending.CUT if re.fullmatch(r"[-+\d.,eE]+", cell) else Ending.WHOLE
    return _ending_of_number(cell, numbers)


def _ending_of_number(cell: str, usual: list[str]) -> Ending:
    tails = {_shape(each).lstrip("+-0") for each in usual}  # Like ".00" or ".000e+00".
    if _shape(cell).lstrip("+-0") not in tails and (len(tails) == 1 or cell[-1] in ".,"):
        return Ending.CUT
    if len(cell) >= np.median(list(map(len, usual))):
        return Ending.WHOLE
    value, *values = (float(each.replace(",", ".")) for each in [cell, *usual])
    is_far = abs(value - np.median(values)) > _FAR * np.ptp(values)
    return Ending.CUT if is_far else Ending.DOUBTFUL


def _has_digits(text: str) -> bool:
    return any(map(str.isdigit, text))


def _shape(text: str) -> str:
    return re.sub(r"\d", "0", text)
