"""Where the first table is among a sheet's first rows."""

from dataclasses import dataclass
from itertools import groupby

from ..cells.kinds import (
    VALUES,
    Kind,
    Row,
    filled,
    has_values,
    is_header,
    kind_of,
    text_of,
    usual_kind,
)
from ..files import limits
from .header import Header, Preamble, read_header

_FEWEST_ROWS = 3
_SAMPLE_ROWS = 60
_LOOK_AHEAD = 20  # Rows from a header to its first values.


@dataclass
class Layout:
    header: Header
    preamble: Preamble

    @property
    def start(self) -> int:
        """The first row of data, from 0."""
        return len(self.preamble.rows)

    @property
    def kinds(self) -> list[Kind]:
        return self.preamble.kinds

    def is_data(self, row: Row) -> bool:
        """Not a title, a setting or a summary, which start with a word where the data have none."""
        used, kinds = filled(row), [*self.kinds, *[Kind.EMPTY] * len(row)]
        if len(used) < min(2, len(self.preamble.typed)):
            return False
        is_labelled = kind_of(row[used[0]]) == Kind.TEXT and kinds[used[0]] != Kind.TEXT
        return not is_labelled and any(kind_of(row[j]) == kinds[j] in VALUES for j in used)


def find_layout(head: list[Row], header_row: int | None, is_split_at_spaces: bool) -> Layout | None:
    """None if the rows hold no table. `header_row` is from 1, or 0 for none."""
    width = max(map(len, head), default=0)
    limits.check(width, limits.COLUMNS, "columns", "delete stray cells, or split it")
    rows = [[*row, *[""] * (width - len(row))] for row in head]
    used = [i for i in range(header_row or 0, len(rows)) if filled(rows[i])]
    used = _of_first_table(rows, used, skips_headers=not header_row)
    # The settings above the table may come again within it.
    above = {row[0] for row in rows[: used[0]] if kind_of(row[0]) == Kind.TEXT} if used else set()
    valued = [rows[i] for i in used if has_values(rows[i])]
    kinds = _kinds([row for row in valued if row[0] not in above] or valued)
    if not any(kind in VALUES for kind in kinds):
        return None
    if (start := _first_data_row(rows, used, kinds)) is None:
        return None
    preamble = Preamble(head[:start], kinds, head[start], is_split_at_spaces)
    return Layout(read_header(preamble, None if header_row is None else header_row - 1), preamble)


def _kinds(rows: list[Row]) -> list[Kind]:
    """Of each column. The first rows may still be of the header."""
    sample = rows[len(rows) // 3 :: 1 + len(rows) // _SAMPLE_ROWS]
    kinds = [usual_kind(column) for column in zip(*sample)]
    for j in range(1, len(kinds)):
        if kinds[j] == Kind.EMPTY:  # A tag with few values may end before the sample starts.
            kinds[j] = usual_kind(row[j] for row in rows)
    if kinds[:1] == [Kind.EMPTY] and kind_of(rows[0][0]) == Kind.STAMP and len(filled(rows[0])) > 1:
        kinds[0] = Kind.STAMP  # Only the first row has its time.
    return kinds


def _of_first_table(rows: list[Row], used: list[int], skips_headers: bool) -> list[int]:
    """The rows between one header and the next that are the first to hold a table, and no mere list
    of settings. A header that comes again, as on each page, parts nothing."""
    seen, blocks = [], list[list[int]]([[]])
    for at, i in enumerate(used):
        if not has_values(rows[i]) and rows[i] not in seen:
            seen.append(rows[i])
            if is_header(rows[i], [rows[k] for k in used[at + 1 : at + _LOOK_AHEAD]]):
                blocks.append([])
                continue
        blocks[-1].append(i)
    tables = (block for block in blocks if _is_table([rows[i] for i in block]))
    largest = max(reversed(blocks), key=lambda block: _count_values([rows[i] for i in block]))
    if not skips_headers:
        return next((block for block in blocks if any(has_values(rows[i]) for i in block)), [])
    return next(tables, largest)


def _count_values(rows: list[Row]) -> int:
    return sum(kind_of(cell) in VALUES for row in rows[:_SAMPLE_ROWS] for cell in row)


def _is_table(rows: list[Row]) -> bool:
    stretches = [list(group) for has, group in groupby(rows, has_values) if has]
    longest = max(stretches, key=len, default=[])
    if sum(map(len, stretches)) < _FEWEST_ROWS or Kind.NUMBER not in (kinds := _kinds(longest)):
        return False
    labels = [row[filled(row)[0]] for row in longest]
    if usual_kind(labels) != Kind.TEXT or len(set(labels)) < len(labels):
        return True
    # Rows that are each labelled are settings, unless each has its time.
    times = [j for j, kind in enumerate(kinds) if kind == Kind.STAMP]
    return bool(times) and all(kind_of(row[times[0]]) == Kind.STAMP for row in longest[-3:])


def _numbers_columns(row: Row) -> bool:
    """Like 1, 2, 3, 1, 2, 3 under the titles of two analyses."""
    texts = [text_of(row[j]) for j in filled(row)]
    if "2" not in texts or not all(map(str.isdecimal, texts)):
        return False
    numbers = list(map(int, texts))
    return all(number in (1, before + 1) for before, number in zip([0, *numbers], numbers))


def _first_data_row(rows: list[Row], used: list[int], kinds: list[Kind]) -> int | None:
    typed = [j for j, kind in enumerate(kinds) if kind in VALUES]
    key = kinds.index(Kind.STAMP) if Kind.STAMP in kinds else typed[0]

    def fits(i: int) -> int:
        return sum(kind_of(rows[i][j]) == kinds[j] for j in typed)

    def is_labelled(i: int) -> bool:
        """Like "Range, 100, 200" over a first column that is empty."""
        return key > 0 and kinds[0] == Kind.EMPTY and kind_of(rows[i][0]) == Kind.TEXT

    def continues(i: int) -> bool:
        cell = rows[i][key]
        gap = kinds[key] == Kind.NUMBER and kind_of(cell) == Kind.EMPTY and fits(i) > 0
        gap = gap and not _numbers_columns(rows[i])
        return (kind_of(cell) == kinds[key] or gap) and not is_labelled(i)

    for at, i in enumerate(used):
        if continues(i) and fits(i) >= min(2, len(typed)):
            while at and used[at - 1] == i - 1 and continues(i - 1):
                at, i = at - 1, i - 1
            return i
    return next((i for i in used if continues(i)), None)
