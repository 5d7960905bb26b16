"""A sheet's tables, one below the other. A header that comes again goes on with its own table."""

import re
from dataclasses import dataclass, field
from itertools import chain, pairwise

from ..account import Account, Cause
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
)
from ..files.sheets import END, HEAD_ROWS, Sheet
from ..names import SUMMARY
from .first_table import Layout, find_layout

SECTION = "section"  # The column that tells the parts of a sheet apart, if they are runs.
_MOST_BETWEEN = 100  # Rows of titles and settings between two tables.
_PAGE = re.compile(r"(?i)\b(?:page|seite|pagina|printed)\b")  # In the heading of a printed page.
_TITLE_LABEL = re.compile(r"^\D+[:=] *")  # The "Batch: " of "Batch: 17".
_SETTINGS = Cause("in titles, settings and summaries", is_routine=True)
_STRAY_DATA = Cause("in rows that look like data, outside the table; check --header-row")


@dataclass
class Section:
    """One table of a sheet. Its data are in several spans if its header comes several times."""

    sheet: Sheet
    layout: Layout
    top: int  # The row of the sheet at which the layout's rows start.
    spans: list[range] = field(default_factory=list)  # Of data.
    preambles: list[list[Row]] = field(default_factory=list)  # The rows above each span.

    @property
    def header_row(self) -> int | None:
        """From 1."""
        row = self.layout.header.row
        return None if row is None else self.top + row + 1

    @property
    def titles(self) -> list[str]:
        """A title for each span: the first cell in which their preambles differ, or a number."""
        title_rows = [list(filter(_is_title, rows)) for rows in self.preambles]
        # The first preamble may have more at its top, so they are lined up at the bottom.
        depth = min(map(len, title_rows))
        lined_up = [rows[len(rows) - depth :] for rows in title_rows]

        for row_of_each in zip(*lined_up):
            for cell_of_each in zip(*row_of_each):
                if len(set(cell_of_each)) > 1:
                    return [_TITLE_LABEL.sub("", text_of(cell)) or "-" for cell in cell_of_each]
        return [str(number + 1) for number in range(len(self.spans))]

    def resume(self, preamble: list[Row], start: int) -> None:
        """Adds a span that runs to the sheet's end, until it is stopped."""
        self.spans.append(range(start, END))
        self.preambles.append(preamble)

    def stop_at(self, row: int) -> None:
        self.spans[-1] = range(self.spans[-1].start, row)

    def account_for_preambles(self, account: Account) -> None:
        key = self.layout.preamble.key_column
        for row in chain.from_iterable(self.preambles):
            count = sum(kind_of(cell) == Kind.NUMBER for cell in row)
            has_key = key < len(row) and kind_of(row[key]) == self.layout.kinds[key]
            cause = _STRAY_DATA if has_key and self.layout.is_data(row) else _SETTINGS
            account.pass_over("the rows above the names", count, cause)


def first_section(sheet: Sheet, header_row: int | None) -> Section | None:
    """The first table, as if it ran to the sheet's end. `header_row` is from 1, or 0 for none."""
    top = 0
    if header_row:  # It may be further down than the sheet's head reaches.
        top = max(header_row - _MOST_BETWEEN, 0)
        header_row -= top
    head = sheet.rows(top, top + HEAD_ROWS) if top else sheet.head
    layout = find_layout(head, header_row, sheet.is_split_at_spaces)
    if layout is None:
        return None

    # A user who gives the header's row knows what is above it, so that needs no account.
    preamble = [] if header_row else layout.preamble.rows
    first = Section(sheet, layout, top)
    first.resume(preamble, top + layout.start)
    return first


def cut_at_headers(first: Section) -> list[Section]:
    """Ends the first section at the next header, and returns it with those that follow."""
    sheet = first.sheet
    headers = [i for i in sheet.wordy_rows(first.spans[0].start) if _is_header(first, i)]
    sections = [first]
    current = first
    for at, header in enumerate(headers):
        if header < current.spans[-1].start:  # Another row of the header that was just passed.
            continue
        cut = _end_of_data(current, header)
        stop = _next_header(current, headers[at : at + _MOST_BETWEEN])
        rows = sheet.head_of(range(cut, stop))

        following = current
        start = _after_same_header(current.layout, rows)
        if start is None:
            layout = find_layout(rows, None, sheet.is_split_at_spaces)
            if layout is None:
                continue
            following = _with_same_names(sections, layout) or Section(sheet, layout, cut)
            start = layout.start
        if cut + start <= header:  # The data that were found are not under this header.
            continue

        current.stop_at(cut)
        is_new = not following.spans
        if is_new:
            sections.append(following)
        following.resume(rows[:start], cut + start)
        current = following
    return sections


def _is_header(first: Section, i: int) -> bool:
    """Whether row `i`, which has only words, is a header and not a remark among the data."""
    layout = first.layout
    above, row, *following = first.sheet.rows(i - 1, i + HEADER_REACH)
    if not is_header(row, following):
        return False
    if row in layout.preamble.rows:
        return True

    # A remark is a single cell, or has nothing over the times.
    below = next(filter(has_values, following))
    key = layout.preamble.key_column
    has_named_key = bool(layout.header.names[key])
    leaves_out_key = has_named_key and key not in filled(row) and key in filled(below)
    looks_like_remark = len(filled(row)) < 2 or leaves_out_key
    return not (looks_like_remark and layout.is_data(above) and layout.is_data(below))


def _end_of_data(section: Section, header: int) -> int:
    """The row after the section's last data above the header."""
    top = max(section.spans[-1].start, header - _MOST_BETWEEN)
    rows = section.sheet.rows(top, header)
    for i in reversed(range(len(rows))):
        if section.layout.is_data(rows[i]):
            return top + i + 1
    return top


def _next_header(section: Section, headers: list[int]) -> int:
    """The first header that has data, and not just settings, between it and the one before."""
    for upper, lower in pairwise(headers):
        if lower - upper > _MOST_BETWEEN:
            return lower
        between = section.sheet.rows(upper, lower)
        if any(_starts_with_value(row) or section.layout.is_data(row) for row in between):
            return lower
    return END


def _after_same_header(layout: Layout, rows: list[Row]) -> int | None:
    """Where the data go on among the rows, if those have the layout's header again."""
    preamble, top = layout.preamble, layout.header.row
    if top is None:
        return None
    # Names that are missing or that repeat were completed by the row above, so that counts too.
    distinct_names = set(preamble.cells(top)) - {""}
    if len(distinct_names) < len(preamble.typed_columns):
        top = max(top - 1, 0)
    header = preamble.rows[top:]

    for i, row in enumerate(rows[:_MOST_BETWEEN]):
        if rows[i : i + len(header)] == header:
            return i + len(header)
        if layout.is_data(row):
            break
    return None


def _with_same_names(sections: list[Section], layout: Layout) -> Section | None:
    return next((each for each in sections if _has_same_names(each.layout, layout)), None)


def _has_same_names(earlier: Layout, later: Layout) -> bool:
    """A header that comes again may do so without its units."""

    def names_by_column(layout: Layout) -> dict[int, str]:
        return {j: name.casefold() for j, name in enumerate(layout.header.names) if name}

    is_no_wider = max(later.preamble.typed_columns) < len(earlier.kinds)
    units_agree = all(
        new in (old, None) for old, new in zip(earlier.header.units, later.header.units)
    )
    return names_by_column(earlier) == names_by_column(later) and is_no_wider and units_agree


def _starts_with_value(row: Row) -> bool:
    used = filled(row)
    return len(used) > 1 and kind_of(row[used[0]]) in VALUES


def _is_title(row: Row) -> bool:
    """Whether the row is neither blank, nor a summary of the data above, nor a page's heading."""
    texts = [text_of(row[j]) for j in filled(row)]
    return bool(texts) and not SUMMARY.match(texts[0]) and not _PAGE.search(" ".join(texts))
