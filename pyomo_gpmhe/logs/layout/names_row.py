"""Which row of a preamble has the columns' names.

Titles, descriptions, attributes and units may stand above it or below it, in any number.
"""

import re
from typing import NamedTuple

from ..cells.kinds import Kind, filled, kind_of, text_of
from .preamble import Preamble

_NAMES_LABEL = re.compile(  # Labels a row of names, like "Tag name" or "Signal".
    r"(?:tag|channel|signal|variable|column|pen)?[ _]?(?:names?|label|title)"
    r"|tags?|signal|variable|parameter|bezeichnung"
)
_CLOSE_CALL = 0.5  # In merit. A row this near to the best is its rival.
_SENTENCE_WORDS = 6  # A cell with so many is more likely a sentence than a name.
_TITLE_COVERAGE = 0.25  # A row with less is a title, or blank.


class NamesRow(NamedTuple):
    row: int | None
    rival: int | None = None  # A row that could have the names, too or instead.


def find_names_row(preamble: Preamble) -> NamesRow:
    wide = [i for i in range(len(preamble.rows)) if preamble.coverage(i) >= 0.5]
    candidates = [i for i in wide if not _is_prose(preamble, i)]
    if not candidates:
        return NamesRow(None, rival=wide[-1] if wide else None)

    settings = {i for i in candidates if _is_setting(preamble, i, candidates[-1])}
    merits = {i: _merit(preamble, i, is_setting=i in settings) for i in candidates}
    best = max(merits.values())
    row = _break_tie(preamble, [i for i in candidates if merits[i] == best])
    if row + 1 in candidates and _has_titles_of_groups(preamble, row):
        return NamesRow(row + 1)

    close = [i for i in candidates if i != row and merits[i] > best - _CLOSE_CALL]
    rivals = [i for i in close if i not in settings]
    return NamesRow(row, rival=max(rivals, key=lambda i: merits[i], default=None))


def _merit(preamble: Preamble, i: int, is_setting: bool) -> float:
    """Names are words, one for each column, that differ from each other and are no units."""
    names = preamble.over_values(i)
    distinct = len(set(names))
    words = sum(kind_of(name) == Kind.TEXT for name in names)
    is_labelled_as_names = preamble.names_time(i) or bool(_NAMES_LABEL.fullmatch(preamble.label(i)))
    covers_key_column = bool(preamble.cells(i)[preamble.key_column])
    overhangs = any(preamble.texts(i)[len(preamble.first_data) + 1 :])
    is_comment = bool(re.match(r"#\w", text_of(preamble.rows[i][0])))
    return (
        8 * preamble.coverage(i)
        + 2 * distinct / len(names)
        + 3 * words / len(names)
        + 2 * is_labelled_as_names
        + 0.5 * covers_key_column
        - 2 * preamble.share_of_units(i)
        - 5 * preamble.is_labelled_as_units(i)
        - 1 * overhangs
        - 1 * is_setting
        - 1 * is_comment
    )


def _break_tie(preamble: Preamble, tied: list[int]) -> int:
    # Over two columns, any "key, value" line looks like names.
    if len(preamble.typed_columns) <= 2 or preamble.names_time(tied[-1]):
        return tied[-1]
    return tied[0]  # Tags stand above their descriptions.


def _has_titles_of_groups(preamble: Preamble, i: int) -> bool:
    """Whether the row has gaps, and the next one tells all columns apart by more than units."""
    has_gaps = preamble.coverage(i) < 1
    next_is_full = preamble.coverage(i + 1) == 1
    next_has_units = preamble.share_of_units(i + 1) > 0.5
    return has_gaps and next_is_full and not next_has_units


def _is_prose(preamble: Preamble, i: int) -> bool:
    """Whether the row is a sentence or a title, which the separator happens to have cut up."""
    texts = preamble.texts(i)
    width = len(preamble.first_data)
    if preamble.is_split_at_spaces:
        # A first column of times or of row numbers may go without a name.
        has_row_labels = preamble.kinds[0] == Kind.STAMP or preamble.first_data[0] == "1"
        fewest = width - 1 if has_row_labels else width
        return not fewest <= len(texts) <= width or texts[-1].endswith((".", ":"))

    is_long = any(len(text.split()) >= _SENTENCE_WORDS for text in texts)
    has_blank_below = i + 1 < len(preamble.rows) and not filled(preamble.rows[i + 1])
    overhangs = any(texts[width:])
    last_text = texts[filled(texts)[-1]]
    signs = [is_long, has_blank_below, overhangs, last_text.endswith(".")]
    return sum(signs) >= 2 and not preamble.names_time(i)


def _is_setting(preamble: Preamble, i: int, last_candidate: int) -> bool:
    """Whether the row's label has a colon, or titles or blank rows part it from the table."""
    between = range(i + 1, last_candidate)
    is_cut_off = any(preamble.coverage(row) < _TITLE_COVERAGE for row in between)
    return is_cut_off or preamble.cells(i)[0].endswith(":")
