"""The name and the unit of each column, put together from the rows above the data."""

from collections import Counter, defaultdict
from typing import NamedTuple

from ...errors import InputError
from ..cells.kinds import Kind, filled, kind_of, text_of
from ..names import TIME_NAME, UNITS_LABEL, VALUE_NAME, is_time_name
from ..table import name_key
from ..units import split_unit
from .names_row import find_names_row
from .preamble import Preamble, could_be_unit, unbracketed

_MOST_LEVELS = 3  # Of groups above the names.


class Header(NamedTuple):
    names: list[str]  # Empty for a column without one.
    units: list[str | None]
    row: int | None  # From 0.
    rival: int | None = None  # A row that could have the names, too or instead.


def read_header(preamble: Preamble, given_row: int | None) -> Header:
    """`given_row` has the names. It is from 0, −1 if no row has them, or None to find it."""
    row, rival = given_row, None
    if given_row is None:
        row, rival = find_names_row(preamble)
    if row is None or row < 0:
        width = len(preamble.kinds)
        return Header([""] * width, [None] * width, None, rival)

    units_row = _find_units_row(preamble, row)
    names = _lined_up(preamble, row)
    names = _completed(preamble, names, row, units_row)

    units = []
    for name, unit_in_row in zip(names, _units_in(preamble, units_row)):
        units.append(split_unit(name).unit or unit_in_row or None)
    return Header(_without_units(names), units, row, rival)


def _find_units_row(preamble: Preamble, names_row: int) -> int | None:
    """Of equally good rows, one below the names goes first, and then the nearest."""

    def merit(i: int) -> float:
        return preamble.is_labelled_as_units(i) + preamble.share_of_units(i)

    below = range(names_row + 1, len(preamble.rows))
    above = reversed(range(names_row))
    candidates = [i for i in [*below, *above] if _could_have_units(preamble, i, names_row)]
    return max(candidates, key=merit, default=None)


def _could_have_units(preamble: Preamble, i: int, names_row: int) -> bool:
    cells = preamble.cells(i)
    is_labelled = preamble.is_labelled_as_units(i)
    has_unit = any(could_be_unit(cells[j]) for j in preamble.typed_columns)
    if i > names_row:
        return is_labelled or has_unit

    # Above the names are the settings too, so it takes more.
    if i == names_row - 1 and preamble.share_of_units(i) == 1:
        return True
    return is_labelled and has_unit and preamble.coverage(i) >= 0.5


def _units_in(preamble: Preamble, units_row: int | None) -> list[str]:
    """One for each column, empty where there is none, or only the row's label."""
    if units_row is None:
        return [""] * len(preamble.kinds)
    units = map(unbracketed, preamble.cells(units_row))
    return ["" if UNITS_LABEL.fullmatch(unit.lower().rstrip(":")) else unit for unit in units]


def _without_units(names: list[str]) -> list[str]:
    """Each name without its unit in brackets, unless that is all that tells it from another."""
    short_names = [split_unit(name).name for name in names]
    counts = Counter(map(name_key, short_names))
    kept = []
    for name, short in zip(names, short_names):
        stays_distinct = counts[name_key(short)] == names.count(name)
        kept.append(short if stays_distinct and name.endswith((")", "]")) else name)
    return kept


def _lined_up(preamble: Preamble, row: int) -> list[str]:
    """The row's names over their columns. It may lack that of a first column of row labels."""
    names = preamble.cells(row)
    count = len(preamble.texts(row))
    width = preamble.typed_columns[-1] + 1
    ends_with_text = any(kind != Kind.EMPTY for kind in preamble.kinds[width:])
    if count >= width or ends_with_text:
        return names

    has_row_labels = preamble.kinds[0] == Kind.STAMP or text_of(preamble.first_data[0]) == "1"
    if count < width - 1 or not has_row_labels:
        raise InputError(
            f"its header has {count} names for {width} columns; if numbers have a decimal comma, "
            "export with another separator, or else give --header-row."
        )
    if TIME_NAME.fullmatch(name_key(names[0])) and preamble.kinds[1] != Kind.STAMP:
        return names  # The first column has its name, so it is the last that has none.
    return ["", *names[:-1]]


def _completed(preamble: Preamble, names: list[str], row: int, units_row: int | None) -> list[str]:
    """A name that is missing, or that repeats, takes more from the rows next to it."""
    upwards = range(row)[::-1][:_MOST_LEVELS]
    downwards = range(row + 1, len(preamble.rows))
    for direction in (upwards, downwards):
        for i in direction:
            if i == units_row or preamble.is_labelled_as_units(i):
                continue
            cells = preamble.cells(i)
            if len(filled(cells)) < 2 and not preamble.names_time(i):
                break  # A title or a blank row ends the header.
            names = _with_level(names, cells, preamble.kinds, is_above=i < row)
    return names


def _with_level(names: list[str], cells: list[str], kinds: list[Kind], is_above: bool) -> list[str]:
    """The names, completed by the cells of one more row."""
    groups = _spread_to_the_right(cells) if is_above else cells
    groups_of_name = defaultdict(set)
    for name, group in zip(names, groups):
        groups_of_name[name].add(group)

    completed = []
    for name, cell, group, kind in zip(names, cells, groups, kinds):
        if not name:
            if kind_of(cell) == Kind.TEXT and kind != Kind.EMPTY:
                name = cell
        elif len(groups_of_name[name]) > 1 and kind != Kind.STAMP and not is_time_name(name):
            name = _name_in_group(name, group, is_above)
        completed.append(name)
    return completed


def _spread_to_the_right(cells: list[str]) -> list[str]:
    """A group's title stands once, over its first column, as in a merged cell."""
    titles = []
    title = ""
    for cell in cells:
        title = cell or title
        titles.append(title)
    return titles


def _name_in_group(name: str, group: str, is_above: bool) -> str:
    if group and VALUE_NAME.fullmatch(name_key(name)):
        return group  # A name like "Value" adds nothing to it.
    both = f"{group} {name}" if is_above else f"{name} {group}"
    return both.strip()
