"""A sheet's tables, one below the other. A header that comes again goes on with its own table."""

import re
from dataclasses import dataclass, field

from ..account import Account, Cause
from ..cells.kinds import VALUES, Kind, Row, filled, has_values, is_header, kind_of, text_of
from ..files.sheets import END, HEAD_ROWS, Sheet
from ..names import SUMMARY
from .first_table import Layout, find_layout

SECTION = "section"  # The column that tells the parts of a sheet apart, if they are runs.
_LOOK_AHEAD = 20  # Rows from a header to its first values.
_MOST_BETWEEN = 100  # Rows of titles and settings between two tables.
_PAGE = re.compile(r"(?i)\b(?:page|seite|pagina|printed)\b")
_SETTINGS = Cause("in titles, settings and summaries", is_routine=True)
_ABOVE = Cause("in rows that look like data, outside the table; check --header-row")


@dataclass
class Section:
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
        """Of each span: the first cell above it that is not above them all, or else its number."""
        lines = [[row for row in rows if _is_title(row)] for rows in self.preambles]
        shared = min(map(len, lines))
        for rows in zip(*(own[len(own) - shared :] for own in lines)):
            for cells in zip(*rows):
                if len(set(cells)) > 1:
                    return [re.sub(r"^\D+[:=] *", "", text_of(cell)) or "-" for cell in cells]
        return [str(number + 1) for number in range(len(self.spans))]

    def resume(self, preamble: list[Row], start: int) -> None:
        self.spans.append(range(start, END))
        self.preambles.append(preamble)

    def account_for_preambles(self, account: Account) -> None:
        key = self.layout.preamble.key
        for rows in self.preambles:
            for row in rows:
                count = sum(kind_of(cell) == Kind.NUMBER for cell in row)
                has_key = key < len(row) and kind_of(row[key]) == self.layout.kinds[key]
                is_data = has_key and self.layout.is_data(row)
                account.pass_over(
                    "the rows above the names", count, _ABOVE if is_data else _SETTINGS
                )


def first_section(sheet: Sheet, header_row: int | None) -> Section | None:
    """As if it ran to the sheet's end. `header_row` is from 1, or 0 for none."""
    top = max(header_row - _MOST_BETWEEN, 0) if header_row else 0
    head = sheet.rows(top, top + HEAD_ROWS) if top else sheet.head
    layout = find_layout(head, header_row and header_row - top, sheet.is_split_at_spaces)
    if layout is None:
        return None
    first = Section(sheet, layout, top)
    # Who names the header's row knows what is above it.
    first.resume([] if header_row else layout.preamble.rows, top + layout.start)
    return first


def cut_at_headers(first: Section) -> list[Section]:
    """Ends the first section at the next header, and returns it with those that follow."""
    sheet, current, sections = first.sheet, first, [first]
    headers = [i for i in sheet.wordy_rows(first.spans[0].start) if _is_header(first, i)]
    for at, i in enumerate(headers):
        if i < current.spans[-1].start:
            continue
        cut = _end_of_data(current, i)
        stop = _next_header(current, headers[at : at + _MOST_BETWEEN])
        rows = sheet.rows(cut, min(stop, cut + HEAD_ROWS))
        start = _after_same_header(current.layout, rows)
        following = current
        if start is None:
            if (layout := find_layout(rows, None, sheet.is_split_at_spaces)) is None:
                continue
            start, same = layout.start, (s for s in sections if _has_same_names(s.layout, layout))
            following = next(same, None) or Section(sheet, layout, cut)
        if cut + start <= i:
            continue
        current.spans[-1] = range(current.spans[-1].start, cut)
        sections += [following] * (not following.spans)
        current = following
        current.resume(rows[:start], cut + start)
    return sections


def _is_header(first: Section, i: int) -> bool:
    """A remark across a few columns has none over the times, and stands right among the data."""
    above, row, *following = first.sheet.rows(i - 1, i + _LOOK_AHEAD)
    if not is_header(row, following):
        return False
    below, key = next(filter(has_values, following)), first.layout.preamble.key
    is_remark = len(filled(row)) < 2 or (
        bool(first.layout.header.names[key]) and key not in filled(row) and key in filled(below)
    )
    return not (is_remark and first.layout.is_data(above) and first.layout.is_data(below)) or (
        row in first.layout.preamble.rows
    )


def _end_of_data(section: Section, header: int) -> int:
    top = max(section.spans[-1].start, header - _MOST_BETWEEN)
    rows = section.sheet.rows(top, header)
    return top + next(
        (k + 1 for k in reversed(range(len(rows))) if section.layout.is_data(rows[k])), 0
    )


def _next_header(section: Section, headers: list[int]) -> int:
    """The first that has data, and not just settings, between it and the one before."""
    for upper, lower in zip(headers, headers[1:]):
        rows = section.sheet.rows(upper, min(lower, upper + _MOST_BETWEEN))
        if lower - upper > _MOST_BETWEEN or any(
            _starts_with_value(row) or section.layout.is_data(row) for row in rows
        ):
            return lower
    return END


def _after_same_header(layout: Layout, rows: list[Row]) -> int | None:
    """Where the data go on, if the rows from the names down, and those that might have completed
    the names, are as before."""
    if layout.header.row is None:
        return None
    names = layout.header.row
    is_completed = len(set(filter(None, layout.preamble.cells(names)))) < len(layout.preamble.typed)
    header = layout.preamble.rows[max(names - is_completed, 0) :]
    for k in range(min(len(rows), _MOST_BETWEEN)):
        if rows[k : k + len(header)] == header:
            return k + len(header)
        if layout.is_data(rows[k]):
            break
    return None


def _has_same_names(first: Layout, other: Layout) -> bool:
    """A header that comes again may do so without its units."""

    def named(layout: Layout) -> dict[int, str]:
        return {j: name.casefold() for j, name in enumerate(layout.header.names) if name}

    units = zip(first.header.units, other.header.units)
    fits = max(other.preamble.typed) < len(first.kinds)
    return named(first) == named(other) and fits and all(new in (old, None) for old, new in units)


def _starts_with_value(row: Row) -> bool:
    return len(used := filled(row)) > 1 and kind_of(row[used[0]]) in VALUES


def _is_title(row: Row) -> bool:
    texts = [text_of(row[j]) for j in filled(row)]
    return bool(texts) and not SUMMARY.match(texts[0]) and not _PAGE.search(" ".join(texts))
