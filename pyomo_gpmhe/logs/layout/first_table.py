"""Where the first table is among a sheet's first rows."""

from dataclasses import dataclass
from itertools import groupby

from ..cells.kinds import (
    HEADER_REACH,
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
from .header import Header, read_header
from .preamble import Preamble, key_column, typed_columns

_FEWEST_ROWS = 3  # With values, to be a table.
_SAMPLE_ROWS = 60  # By which to judge a table's columns, or its size.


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
        used = filled(row)
        if len(used) < min(2, len(self.preamble.typed_columns)):
            return False
        kinds = self.kinds + [Kind.EMPTY] * len(row)  # The row may be wider than the table.
        first = used[0]
        if kind_of(row[first]) == Kind.TEXT and kinds[first] != Kind.TEXT:
            return False
        return any(kinds[j] in VALUES and kind_of(row[j]) == kinds[j] for j in used)


def find_layout(head: list[Row], header_row: int | None, is_split_at_spaces: bool) -> Layout | None:
    """None if the rows hold no table. `header_row` is from 1, 0 for none, or None to find it."""
    width = max(map(len, head), default=0)
    limits.check(width, limits.COLUMNS, "columns", "delete stray cells, or split it")
    rows = [row + [""] * (width - len(row)) for row in head]

    used = [i for i in range(header_row or 0, len(rows)) if filled(rows[i])]
    blocks = _blocks_between_headers(rows, used)
    block = _first_with_values(rows, blocks) if header_row else _first_table(rows, blocks)
    if not block:
        return None

    kinds = _column_kinds(_likely_data(rows, block))
    if not typed_columns(kinds):
        return None
    start = _first_data_row(rows, block, kinds)
    if start is None:
        return None

    preamble = Preamble(head[:start], kinds, head[start], is_split_at_spaces)
    given_row = None if header_row is None else header_row - 1
    return Layout(read_header(preamble, given_row), preamble)


def _blocks_between_headers(rows: list[Row], used: list[int]) -> list[list[int]]:
    """The numbers of the `used` rows, parted at each new header. A header that comes again, as on
    each page, parts nothing."""
    blocks: list[list[int]] = [[]]
    seen = []
    for at, i in enumerate(used):
        if not has_values(rows[i]) and rows[i] not in seen:
            seen.append(rows[i])
            following = _rows_at(rows, used[at + 1 : at + HEADER_REACH])
            if is_header(rows[i], following):
                blocks.append([])
                continue
        blocks[-1].append(i)
    return blocks


def _rows_at(rows: list[Row], numbers: list[int]) -> list[Row]:
    return [rows[i] for i in numbers]


def _first_with_values(rows: list[Row], blocks: list[list[int]]) -> list[int]:
    for block in blocks:
        if any(has_values(rows[i]) for i in block):
            return block
    return []


def _first_table(rows: list[Row], blocks: list[list[int]]) -> list[int]:
    """The first block that is no mere list of settings, or else the last with the most values."""
    for block in blocks:
        if _is_table(_rows_at(rows, block)):
            return block
    return max(reversed(blocks), key=lambda block: _count_values(_rows_at(rows, block)))


def _count_values(rows: list[Row]) -> int:
    return sum(kind_of(cell) in VALUES for row in rows[:_SAMPLE_ROWS] for cell in row)


def _is_table(rows: list[Row]) -> bool:
    stretches = [list(group) for are_valued, group in groupby(rows, has_values) if are_valued]
    if sum(map(len, stretches)) < _FEWEST_ROWS:
        return False
    longest = max(stretches, key=len)
    kinds = _column_kinds(longest)
    if Kind.NUMBER not in kinds:
        return False

    labels = [row[filled(row)[0]] for row in longest]
    each_has_own_label = usual_kind(labels) == Kind.TEXT and len(set(labels)) == len(labels)
    if not each_has_own_label:
        return True

    # Rows that are each labelled are settings, unless each has its time.
    if Kind.STAMP not in kinds:
        return False
    times = kinds.index(Kind.STAMP)
    return all(kind_of(row[times]) == Kind.STAMP for row in longest[-_FEWEST_ROWS:])


def _likely_data(rows: list[Row], block: list[int]) -> list[Row]:
    """The block's rows with values, but for settings from above it that come again within it."""
    labels_above = {row[0] for row in rows[: block[0]] if kind_of(row[0]) == Kind.TEXT}
    with_values = [rows[i] for i in block if has_values(rows[i])]
    return [row for row in with_values if row[0] not in labels_above] or with_values


def _column_kinds(rows: list[Row]) -> list[Kind]:
    # The first third of the rows may still be of the header.
    stride = 1 + len(rows) // _SAMPLE_ROWS
    sample = rows[len(rows) // 3 :: stride]
    kinds = [usual_kind(column) for column in zip(*sample)]

    for j in range(1, len(kinds)):
        if kinds[j] == Kind.EMPTY:  # A tag with few values may end before the sample starts.
            kinds[j] = usual_kind(row[j] for row in rows)

    if kinds and kinds[0] == Kind.EMPTY:
        first_row = rows[0]
        if kind_of(first_row[0]) == Kind.STAMP and len(filled(first_row)) > 1:
            kinds[0] = Kind.STAMP  # Only the first row has its time.
    return kinds


def _first_data_row(rows: list[Row], block: list[int], kinds: list[Kind]) -> int | None:
    """The first row that clearly is data, or the top of those right above it that could be."""
    enough = min(2, len(typed_columns(kinds)))
    for i in block:
        if _could_be_data(rows[i], kinds) and _count_fitting(rows[i], kinds) >= enough:
            while i - 1 in block and _could_be_data(rows[i - 1], kinds):
                i -= 1
            return i
    return next((i for i in block if _could_be_data(rows[i], kinds)), None)


def _count_fitting(row: Row, kinds: list[Kind]) -> int:
    """How many of the row's cells are values of their column's kind."""
    return sum(kind_of(row[j]) == kinds[j] for j in typed_columns(kinds))


def _could_be_data(row: Row, kinds: list[Kind]) -> bool:
    key = key_column(kinds)
    # Like "Range, 100, 200" over a first column that is empty.
    is_labelled = key > 0 and kinds[0] == Kind.EMPTY and kind_of(row[0]) == Kind.TEXT
    if is_labelled:
        return False
    if kind_of(row[key]) == kinds[key]:
        return True

    # A row may lack its first number, but not its time.
    lacks_number = kinds[key] == Kind.NUMBER and kind_of(row[key]) == Kind.EMPTY
    return lacks_number and _count_fitting(row, kinds) > 0 and not _counts_columns(row)


def _counts_columns(row: Row) -> bool:
    """Whether the row is like 1, 2, 3, 1, 2, 3 under the titles of two analyses."""
    texts = [text_of(row[j]) for j in filled(row)]
    if "2" not in texts or not all(map(str.isdecimal, texts)):
        return False
    numbers = list(map(int, texts))
    return all(number in (1, before + 1) for before, number in zip([0, *numbers], numbers))
