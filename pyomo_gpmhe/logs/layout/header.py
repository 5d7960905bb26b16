"""Which of the rows above a table have its names and its units."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...errors import InputError
from ..cells.kinds import VALUES, Kind, Row, filled, kind_of, text_of
from ..cells.timeline import time_unit_of
from ..names import TIME_NAME, TIME_WORD, UNITS_LABEL, VALUE_NAME, is_time_name
from ..table import name_key
from ..units import looks_like_unit, split_unit

_NAMES_LABEL = re.compile(
    r"(?:tag|channel|signal|variable|column|pen)?[ _]?(?:names?|label|title)|tags?|signal|variable"
    r"|parameter|bezeichnung"
)
_CLOSE_CALL = 0.5  # In merit.
_SENTENCE_WORDS = 6
_MOST_LEVELS = 3  # Of groups above the names.


class Header(NamedTuple):
    names: list[str]  # Empty for a column without one.
    units: list[str | None]
    row: int | None  # From 0.
    rival: int | None = None  # A row that could have the names, too or instead.


@dataclass(frozen=True)
class Preamble:
    """All rows above the data, as they are in the file."""

    rows: list[Row]
    kinds: list[Kind]  # Of the data's columns.
    first_data: Row
    is_split_at_spaces: bool

    @cached_property
    def typed(self) -> list[int]:
        return [j for j, kind in enumerate(self.kinds) if kind in VALUES]

    @cached_property
    def key(self) -> int:
        return self.kinds.index(Kind.STAMP) if Kind.STAMP in self.kinds else self.typed[0]

    @cached_property
    def axes_row(self) -> int | None:
        """That with the units, if it has the same unit of time over every other column."""
        for i, row in enumerate(self.rows if len(self.typed) > 3 else []):
            units = {text_of(cell) for cell in row[: len(self.typed) : 2]}
            if len(units) == 1 and row[:1] != row[1:2] and time_unit_of(units.pop().lower()):
                return i if i else None  # With no row above it, it has the names.
        return None

    @cached_property
    def clocks(self) -> list[int]:
        stamps = [j for j in self.typed if self.kinds[j] == Kind.STAMP]
        return stamps if self.axes_row is None else self.typed[::2]

    @cached_property
    def values(self) -> list[int]:
        numbers = [j for j in self.typed if j != self.key and j not in self.clocks]
        return numbers or self.typed

    def texts(self, i: int) -> list[str]:
        texts = [text_of(cell) for cell in self.rows[i]] or [""]
        if self.is_split_at_spaces:  # Then a unit, or the mark of a comment, is a cell of its own.
            texts = re.split(r" (?![\[(])", re.sub("^[#%] ", "", " ".join(texts)))
        texts[0] = re.sub("^[#%] ?(?=.)", "", texts[0])
        return texts

    def cells(self, i: int) -> list[str]:
        """One for each column."""
        cells = (self.texts(i) + [""] * len(self.kinds))[: len(self.kinds)]
        used = filled(cells)
        if len(used) > 1 and all(j in self.clocks and j + 1 not in self.clocks for j in used):
            return [
                "",
                *cells[:-1],
            ]  # Each tag stands over its times, which come before its values.
        return cells

    def coverage(self, i: int) -> float:
        cells = self.cells(i)
        return sum(cells[j] != "" for j in self.values) / len(self.values)

    def label(self, i: int) -> str:
        """What its first cell, or that above the times, calls the row."""
        cells = self.cells(i)
        return name_key(_bare(cells[self.key] or next(filter(None, cells), ""))).rstrip(":")

    def share_of_units(self, i: int) -> float:
        if i == self.axes_row:
            return 1.0
        cells = self.cells(i)
        cells = [cells[j] for j in self.values if cells[j]]
        known = [cell for cell in cells if looks_like_unit(_bare(cell)) or _bare(cell) != cell]
        # Single letters, such as T and F, are names as often as units.
        is_telling = any(len(cell) > 2 or not cell.isalpha() for cell in known)
        return len(known) / len(cells) if is_telling else 0.0


def read_header(preamble: Preamble, given_row: int | None) -> Header:
    """`given_row` is from 0, or −1 for none."""
    row, rival = _names_row(preamble) if given_row is None else (given_row, None)
    width = len(preamble.kinds)
    if row is None or row < 0:
        return Header([""] * width, [None] * width, None, rival)
    units_row = _units_row(preamble, row)
    names = _completed(preamble, _lined_up(preamble, row), row, units_row)
    units = [""] * width if units_row is None else list(map(_bare, preamble.cells(units_row)))
    units = ["" if UNITS_LABEL.fullmatch(unit.lower().rstrip(":")) else unit for unit in units]
    split = [split_unit(name) for name in names]
    counts = Counter(name_key(name) for name, _ in split)
    shortened = [  # Only what is in brackets can go.
        short if counts[name_key(short)] == names.count(name) and name[-1:] in ")]" else name
        for name, (short, _) in zip(names, split)
    ]
    return Header(
        shortened, [own or unit or None for (_, own), unit in zip(split, units)], row, rival
    )


def _names_row(preamble: Preamble) -> tuple[int | None, int | None]:
    """The best row, and its rival. Titles, descriptions, attributes and units may stand above it
    or below it, in any number."""
    wide = [i for i in range(len(preamble.rows)) if preamble.coverage(i) >= 0.5]
    candidates = [i for i in wide if not _is_prose(preamble, i)]
    if not candidates:
        return None, wide[-1] if wide else None
    merits = {i: _merit(preamble, i, candidates) for i in candidates}
    best = max(merits.values())
    tied = [i for i in candidates if merits[i] == best]
    # Tags stand above their descriptions. But over two columns, any "key, value" line looks like
    # names.
    takes_last = len(preamble.typed) <= 2 or _names_time(preamble, tied[-1])
    row = tied[-1] if takes_last else tied[0]
    if row + 1 in candidates and _stands_over(preamble, row):
        return row + 1, None
    close = [i for i in candidates if i != row and merits[i] > best - _CLOSE_CALL]
    rivals = [i for i in close if not _is_setting(preamble, i, candidates)]
    return row, max(rivals, key=merits.__getitem__, default=None)


def _stands_over(preamble: Preamble, row: int) -> bool:
    """Whether it has the titles of groups, whose columns the next row tells apart."""
    is_units = preamble.share_of_units(row + 1) > 0.5
    return preamble.coverage(row) < preamble.coverage(row + 1) == 1 and not is_units


def _is_prose(preamble: Preamble, i: int) -> bool:
    """A sentence or a title, which the separator happens to have cut up."""
    texts, width = preamble.texts(i), len(preamble.first_data)
    if preamble.is_split_at_spaces:
        fewest = width - (preamble.kinds[0] == Kind.STAMP or preamble.first_data[0] == "1")
        return not fewest <= len(texts) <= width or texts[-1].endswith((".", ":"))
    is_long = any(len(text.split()) >= _SENTENCE_WORDS for text in texts)
    is_apart = i + 1 < len(preamble.rows) and not filled(preamble.rows[i + 1])
    overhangs = any(texts[width:])
    ends_sentence = texts[filled(texts)[-1]].endswith(".")
    return is_long + is_apart + overhangs + ends_sentence >= 2 and not _names_time(preamble, i)


def _names_time(preamble: Preamble, i: int) -> bool:
    cells = preamble.cells(i)
    if len(preamble.typed) > 1 and len({cells[j] for j in preamble.typed}) == 1:
        return False  # Some setting of each column.
    over_times = (name_key(split_unit(cells[j])[0]) for j in [preamble.key, *preamble.clocks])
    return any(
        TIME_NAME.fullmatch(cell) or TIME_WORD.search(cell) and not cell.endswith(":")
        for cell in over_times
    )


def _merit(preamble: Preamble, i: int, candidates: list[int]) -> float:
    """Names are words, one for each column, that differ from each other and are no units."""
    cells, label = preamble.cells(i), preamble.label(i)
    named = [cells[j] for j in preamble.values if cells[j]]
    is_comment = bool(re.match(r"#\w", text_of(preamble.rows[i][0])))
    return (
        8 * preamble.coverage(i)
        + 2 * len(set(named)) / len(named)
        + 3 * sum(kind_of(cell) == Kind.TEXT for cell in named) / len(named)
        + 2 * (_names_time(preamble, i) or bool(_NAMES_LABEL.fullmatch(label)))
        + 0.5 * bool(cells[preamble.key])
        - 2 * preamble.share_of_units(i)
        - 5 * bool(UNITS_LABEL.fullmatch(label))
        - 1 * any(preamble.texts(i)[len(preamble.first_data) + 1 :])
        - 1 * _is_setting(preamble, i, candidates)
        - 1 * is_comment
    )


def _is_setting(preamble: Preamble, i: int, candidates: list[int]) -> bool:
    """Its label has a colon, or titles or blank rows part it from the table."""
    is_cut_off = any(preamble.coverage(k) < 0.25 for k in range(i + 1, candidates[-1]))
    return is_cut_off or preamble.cells(i)[0].endswith(":")


def _lined_up(preamble: Preamble, row: int) -> list[str]:
    names, count = preamble.cells(row), len(preamble.texts(row))
    width = preamble.typed[-1] + 1
    if count >= width or any(kind != Kind.EMPTY for kind in preamble.kinds[width:]):
        return names
    has_row_labels = preamble.kinds[0] == Kind.STAMP or text_of(preamble.first_data[0]) == "1"
    if count < width - 1 or not has_row_labels:
        raise InputError(
            f"its header has {count} names for {width} columns; if numbers have a decimal comma, "
            "export with another separator, or else give --header-row."
        )
    if TIME_NAME.fullmatch(name_key(names[0])) and preamble.kinds[1] != Kind.STAMP:
        return names
    return ["", *names[:-1]]


def _units_row(preamble: Preamble, names_row: int) -> int | None:
    def is_units(i: int) -> bool:
        cells, is_labelled = preamble.cells(i), bool(UNITS_LABEL.fullmatch(preamble.label(i)))
        has_unit = any(
            looks_like_unit(_bare(cells[j])) or _bare(cells[j]) != cells[j] for j in preamble.typed
        )
        if i > names_row:
            return is_labelled or has_unit
        is_beside = i == names_row - 1 and preamble.share_of_units(i) == 1
        return is_beside or is_labelled and has_unit and preamble.coverage(i) >= 0.5

    rows = [*range(names_row + 1, len(preamble.rows)), *reversed(range(names_row))]
    return max(
        filter(is_units, rows),
        key=lambda i: bool(UNITS_LABEL.fullmatch(preamble.label(i))) + preamble.share_of_units(i),
        default=None,
    )


def _completed(preamble: Preamble, names: list[str], row: int, units_row: int | None) -> list[str]:
    """A name that is missing, or that repeats, takes more from the rows next to it."""
    above = range(row - 1, max(row - 1 - _MOST_LEVELS, -1), -1)
    for direction in (above, range(row + 1, len(preamble.rows))):
        for i in direction:
            if i == units_row or UNITS_LABEL.fullmatch(preamble.label(i)):
                continue
            cells = preamble.cells(i)
            if len(filled(cells)) < 2 and not _names_time(preamble, i):
                break
            names = _with_level(names, cells, preamble.kinds, is_above=i < row)
    return names


def _with_level(names: list[str], cells: list[str], kinds: list[Kind], is_above: bool) -> list[str]:
    """A group's title stands once, over its first column, as in a merged cell."""
    groups, last = [], ""
    for cell in cells:
        last = cell or last * is_above
        groups.append(last)
    found = []
    for name, cell, group, kind in zip(names, cells, groups, kinds):
        others = {each for each, its_name in zip(groups, names) if its_name == name}
        if not name:
            name = cell if kind_of(cell) == Kind.TEXT and kind != Kind.EMPTY else ""
        elif len(others) > 1 and kind != Kind.STAMP and not is_time_name(name):
            both = f"{group} {name}" if is_above else f"{name} {group}"
            name = group if group and VALUE_NAME.fullmatch(name_key(name)) else both.strip()
        found.append(name)
    return found


def _bare(cell: object) -> str:
    return re.sub(r"^[\[(](.*)[\])]$", r"\1", text_of(cell)).strip()
