"""Lines of text as rows of cells, and which character separates the cells."""

import csv
from collections.abc import Iterable

from ..cells.kinds import VALUES, Kind, kind_of

# Commas and spaces also occur inside values, so any other separator goes before them.
_PRECEDENCE = {",": 1, "\t": 2, ";": 2, "|": 2, " ": 0.1}
_SAMPLE_LINES = 40
_LEAST_SHARE_OF_VALUES = 0.1


def decoded(lines: Iterable[bytes]) -> list[str]:
    """Lines of UTF-8 as text, without their line ends."""
    return [line.decode().replace("\r", "").rstrip("\n") for line in lines]


def split_lines(lines: list[str], separator: str) -> list[list[str]]:
    """One row for each line, so that a stray quote in a title swallows nothing."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    readers = (csv.reader([line], delimiter=separator, skipinitialspace=True) for line in lines)
    return [next(reader, []) for reader in readers]


def guess_separator(lines: list[str]) -> str:
    """The one that best splits the last of the lines into values, or a comma if none does."""
    sample = [line for line in lines if line.strip()][-_SAMPLE_LINES:]
    return max(_PRECEDENCE, key=lambda separator: _merit(separator, sample))


def _merit(separator: str, lines: list[str]) -> float:
    """Zero unless it splits most lines, and some of the pieces are numbers or times."""
    rows = split_lines(lines, separator)
    share_split = sum(len(row) > 1 for row in rows) / max(len(rows), 1)

    kinds = [kind_of(cell) for row in rows for cell in row]
    values = sum(kind in VALUES for kind in kinds)
    share_of_values = values / max(values + kinds.count(Kind.TEXT), 1)

    if share_split > 0.5 and share_of_values > _LEAST_SHARE_OF_VALUES:
        return _PRECEDENCE[separator] + share_of_values
    return 0.0
