"""A file that is still being written may end in the middle of a number or a date.

Many whole files lack the last line end too, so it goes by how that line differs from those before.
"""

import re
from enum import Enum, auto

import numpy as np

from ..options import Findings
from .separator import split_lines

_TAIL_BYTES = 100_000
_TAIL_ROWS = 40  # To compare the last line with.
_FEWEST_ROWS = 3  # To tell what a whole line looks like.
_FAR = 3.0  # From the median of the values before it, in multiples of their range.
_SHOWN_CHARACTERS = 60  # Of the line, in a warning.
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")  # 12, -1,5 or 1.5e+03
_PART_OF_NUMBER = re.compile(r"[-+\d.,eE]+")  # - or 1.5e+


class _Ending(Enum):
    WHOLE = auto()
    DOUBTFUL = auto()
    CUT = auto()


def without_cut_line(data: bytes, separator: str, findings: Findings) -> bytes:
    """The data without their last line if that looks cut short, and otherwise as they are."""
    *earlier, last = data[-_TAIL_BYTES:].decode(errors="replace").split("\n")
    if not last.strip() or last.endswith("\r") or not earlier:
        return data

    # The tail may start in the middle of its first line.
    ending = _ending_of_line(last, earlier[1:], separator)
    if ending == _Ending.WHOLE:
        return data

    said = f"Its last line, {last[-_SHOWN_CHARACTERS:]!r}, has no line end"
    if ending == _Ending.DOUBTFUL:
        findings.warnings.append(
            f"{said}; if the file is still being written, it may be cut short."
        )
        return data
    findings.warnings.append(
        f"{said} and looks cut short, as in a file that is still being written, so it is left "
        "out. If it is whole, end it with a line break."
    )
    return data[: data.rindex(b"\n") + 1]


def _ending_of_line(last: str, earlier: list[str], separator: str) -> _Ending:
    lines = [line.replace("\r", "") for line in [*earlier[-_TAIL_ROWS:], last]]
    rows = split_lines(lines, separator)
    if _has_open_quote(last) and not any(map(_has_open_quote, earlier)):
        return _Ending.CUT
    return _ending_of_row(rows[-1], rows[:-1])


def _ending_of_row(last: list[str], earlier: list[list[str]]) -> _Ending:
    cell = last[-1].strip()
    rows = [row for row in earlier if any(map(_has_digits, row))]
    if len(rows) < _FEWEST_ROWS or not cell:
        return _Ending.WHOLE

    usual = _usual_cells(rows, column=len(last) - 1)
    starts_usual_cell = any(each.startswith(cell) for each in usual)
    if not any(map(_has_digits, last)) and not starts_usual_cell:
        return _Ending.WHOLE  # A closing remark.

    later_rows = rows[len(rows) // 2 :]
    if len(last) < min(map(len, later_rows)):
        return _Ending.CUT
    return _ending_of_cell(cell, usual)


def _usual_cells(rows: list[list[str]], column: int) -> list[str]:
    """The column's filled cells, without the first quarter, which may be of the header."""
    cells = [row[column].strip() for row in rows if len(row) > column]
    cells = [cell for cell in cells if cell]
    return cells[len(cells) // 4 :]


def _ending_of_cell(cell: str, usual: list[str]) -> _Ending:
    if len(usual) < _FEWEST_ROWS - 1 or cell in usual or len(cell) >= max(map(len, usual)):
        return _Ending.WHOLE

    numbers = [each for each in usual if _has_digits(each)]
    if not numbers or not all(map(_PLAIN_NUMBER.fullmatch, numbers)):
        return _ending_of_text(cell, usual)
    if _PLAIN_NUMBER.fullmatch(cell):
        return _ending_of_number(cell, numbers)
    return _Ending.CUT if _PART_OF_NUMBER.fullmatch(cell) else _Ending.WHOLE


def _ending_of_text(cell: str, usual: list[str]) -> _Ending:
    """A time or a label is cut if it has the shape of only the start of a usual one."""
    shape = _shape(cell)
    usual_shapes = {_shape(each) for each in usual}
    is_start = any(each.startswith(shape) for each in usual_shapes)
    return _Ending.CUT if is_start and shape not in usual_shapes else _Ending.WHOLE


def _ending_of_number(cell: str, usual: list[str]) -> _Ending:
    usual_tails = {_tail(each) for each in usual}
    has_fixed_format = len(usual_tails) == 1
    ends_at_mark = cell[-1] in ".,"
    if _tail(cell) not in usual_tails and (has_fixed_format or ends_at_mark):
        return _Ending.CUT
    if len(cell) >= np.median([len(each) for each in usual]):
        return _Ending.WHOLE

    values = [_value(each) for each in usual]
    is_far = abs(_value(cell) - np.median(values)) > _FAR * np.ptp(values)
    return _Ending.CUT if is_far else _Ending.DOUBTFUL


def _has_open_quote(line: str) -> bool:
    return line.count('"') % 2 == 1


def _has_digits(text: str) -> bool:
    return any(map(str.isdigit, text))


def _shape(text: str) -> str:
    """The text with 0 for every digit."""
    return re.sub(r"\d", "0", text)


def _tail(number: str) -> str:
    """The shape of what follows the whole part, like ".00" or ".000e+00"."""
    return _shape(number).lstrip("+-0")


def _value(number: str) -> float:
    return float(number.replace(",", "."))
