"""Where the names, the units and the data are among a sheet's first rows."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import Any

from ..errors import InputError
from . import limits
from .dates import is_stamp
from .numerals import ERROR_TEXT, is_numeral
from .table import name_key
from .units import looks_like_unit, split_unit

Kind = Enum("Kind", "EMPTY NUMBER STAMP TEXT")
Row = list[Any]

TIME_NAME = re.compile(
    r"(?:(?:elapsed|local|utc|sample|run|batch|process|rel|relative|unix|excel)[ _.]?)?"
    r"(?:t|ts|time|date|date[ _/&]*time|time[ _]?stamp|elapsed|epoch|age|zeit|zeitstempel|datum"
    r"|uhrzeit"
    r"|datum[ _/]*(?:uhr)?zeit|temps|heure|tiempo|fecha|hora|tijd|seconds|minutes|hours|days)"
    r"(?:[ _/]+(?:in )?(?P<unit>ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|utc|local))?"
)
VALUE_NAME = re.compile(r"_?(?:values?|val|v|pv|wert|messwert|valeur|valor|reading|result)")
_UNITS_LABEL = re.compile(r"(?:eng\w*\.? ?)?units?|uom|eu|einheit(?:en)?|unités?")


@dataclass
class Layout:
    names: list[str]  # Empty for a column without one.
    units: list[str | None]
    kinds: list[Kind]
    header_row: int | None  # From 1.
    start: int  # From 0.


def text_of(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    text = " ".join(
        str(int(cell) if whole else cell).replace("\ufeff", "").replace("\u200b", "").split()
    )
    return re.sub(r"^'(?=[=+@-])", "", text)  # The mark that keeps text from being a formula.


def kind_of(cell: Any) -> Kind:
    if is_stamp(cell):
        return Kind.STAMP
    if not isinstance(cell, str) or is_numeral(cell):
        return Kind.NUMBER
    return Kind.TEXT if cell.strip() and not ERROR_TEXT.search(cell.strip()) else Kind.EMPTY


def find_layout(head: list[Row], header_row: int | None) -> Layout | None:
    """None if the rows hold no table."""
    width = max(map(len, head), default=0)
    limits.check(width, limits.COLUMNS, "columns")
    rows = [[*row, *[""] * (width - len(row))] for row in head]
    used = [
        i
        for i, row in enumerate(rows)
        if i >= (header_row or 0) and any(cell != "" for cell in row)
    ]
    sample = [list(map(kind_of, rows[i])) for i in used[len(used) // 3 :: 1 + len(used) // 60]]
    sample = [row for row in sample if Kind.NUMBER in row or Kind.STAMP in row]
    kinds = [_usual(column) for column in zip(*sample)]
    typed = [i for i, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.STAMP)]
    if not typed:
        return None
    key = kinds.index(Kind.STAMP) if Kind.STAMP in kinds else typed[0]
    start = _first_data_row(rows, used, kinds, typed, key)
    if start is None:
        return None
    above = [i for i in range(start) if any(cell != "" for cell in rows[i])]
    header = _names_row(rows, above, typed, key) if header_row is None else header_row - 1
    if header < 0:
        return Layout([""] * width, [None] * width, kinds, None, start)
    names = [text_of(cell) for cell in rows[header]]
    names[0] = re.sub("^[#%] ?(?=.)", "", names[0])
    if len(head[header]) < width and kinds[-1] != Kind.EMPTY and len(head[header]) <= typed[-1]:
        if len(head[header]) < width - 1 or not (
            kinds[0] == Kind.STAMP or text_of(rows[start][0]) == "1"
        ):
            raise InputError(
                f"row {header + 1} has {len(head[header])} names for {width} columns; if numbers "
                "have a decimal comma, export with another separator, or else give --header-row."
            )
        names = [*names[:-1], ""] if TIME_NAME.fullmatch(name_key(names[0])) else ["", *names[:-1]]
    if header - 1 in above:
        names = _with_upper_names(names, rows[header - 1], kinds)
    below = [rows[i] for i in above if i > header and _is_units_row(rows[i], typed, key, True)]
    units = [_bare(cell) for cell in below[0]] if below else [""] * width
    split = [split_unit(name) for name in names]
    counts = Counter(name_key(name) for name, _ in split)
    return Layout(
        [
            short if counts[name_key(short)] == names.count(name) else name
            for name, (short, _) in zip(names, split)
        ],
        [
            own or (None if _UNITS_LABEL.fullmatch(unit.lower()) else unit or None)
            for (_, own), unit in zip(split, units)
        ],
        kinds,
        header + 1,
        start,
    )


def _usual(kinds: tuple[Kind, ...]) -> Kind:
    counts = Counter(kind for kind in kinds if kind != Kind.EMPTY)
    return max(counts, key=lambda kind: (counts[kind], kind != Kind.TEXT), default=Kind.EMPTY)


def _first_data_row(
    rows: list[Row], used: list[int], kinds: list[Kind], typed: list[int], key: int
) -> int | None:
    def fits(i: int) -> int:
        return sum(kind_of(rows[i][j]) == kinds[j] for j in typed)

    def is_names(i: int) -> bool:
        words = sum(kind_of(rows[i][j]) == Kind.TEXT for j in typed)
        is_repeat = rows[i] in rows[:i]  # Where two exports were joined.
        return kind_of(rows[i][key]) != kinds[key] and words > len(typed) / 2 and not is_repeat

    def continues(i: int) -> bool:
        cell = rows[i][key]
        gap = kinds[key] == Kind.NUMBER and kind_of(cell) == Kind.EMPTY and fits(i) > 0
        return kind_of(cell) == kinds[key] or gap

    for at, i in enumerate(used):
        if (
            continues(i)
            and fits(i) >= min(2, len(typed))
            and not any(map(is_names, used[at + 1 : at + 3]))
        ):
            while at and used[at - 1] == i - 1 and continues(i - 1):
                at, i = at - 1, i - 1
            return i
    return next((i for i in used if continues(i)), None)


def _bare(cell: Any) -> str:
    return re.sub(r"^[\[(](.*)[\])]$", r"\1", text_of(cell)).strip()


def _is_units_row(row: Row, typed: list[int], key: int, under_names: bool = False) -> bool:
    cells = [row[j] for j in typed if j != key and row[j] != ""]
    if _UNITS_LABEL.fullmatch(name_key(_bare(row[key]))):
        return True
    known = sum(looks_like_unit(_bare(cell)) or _bare(cell) != text_of(cell) for cell in cells)
    if under_names:
        return known > 0 or looks_like_unit(_bare(row[key]))
    # Single letters, such as T and F, are names as often as units.
    return known == len(cells) and any(len(text_of(cell)) > 2 for cell in cells)


def _names_row(rows: list[Row], above: list[int], typed: list[int], key: int) -> int:
    """Below the title rows may come names, descriptions and units, in any number."""
    values = [j for j in typed if j != key] or typed
    wide = [i for i in above if sum(rows[i][j] != "" for j in values) >= len(values) / 2]
    named = [i for i in wide if not _is_units_row(rows[i], typed, key)] or wide
    timed = [
        i for i in named if TIME_NAME.fullmatch(name_key(split_unit(text_of(rows[i][key]))[0]))
    ]
    worded = [i for i in named if any(kind_of(rows[i][j]) == Kind.TEXT for j in values)]
    if timed:
        return [i for i in timed if i in worded][-1:][0] if set(timed) & set(worded) else timed[-1]
    header = (worded or named or [-1])[-1]
    while header - 1 in worded:
        header -= 1
    return header


def _with_upper_names(names: list[str], upper: Row, kinds: list[Kind]) -> list[str]:
    """Where names repeat, as in Time | Value | Time | Value, the row above has the tags."""
    tags, last = [], ""
    for cell in upper:
        last = text_of(cell) or last
        tags.append(last)
    if len(set(tags) - {""}) < 2:
        return names
    return [
        name
        if kind == Kind.STAMP
        or not name
        or names.count(name) == 1
        or TIME_NAME.fullmatch(name_key(name))
        else tag
        if VALUE_NAME.fullmatch(name_key(name))
        else f"{tag} {name}".strip()
        for name, tag, kind in zip(names, tags, kinds)
    ]
