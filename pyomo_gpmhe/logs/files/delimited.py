"""A file of delimited text, such as CSV, as a sheet."""

import codecs
import io
import re
from itertools import islice
from pathlib import Path

from ..options import Findings, Options
from . import limits
from .encoding import as_utf8
from .last_line import without_cut_line
from .separator import decoded, guess_separator
from .sheets import HEAD_ROWS, Sheet
from .text_sheet import Source, TextSheet

# A quote that starts a cell and is not closed, so not the inches of a 6" pipe.
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t| ])"[^"]*$')
# A first line for Excel, like sep=; The character may take several bytes of UTF-8.
_DECLARATION = re.compile(rb'"?sep=(?P<separator>.[\x80-\xbf]*)')
_SEPARATOR_NAMES = {"\t": "tab", " ": "space"}


def delimited_sheet(path: Path, options: Options, findings: Findings) -> Sheet:
    source = Source.of(path)
    original = path.read_bytes()
    data = as_utf8(original, options, findings)

    raw_head = list(islice(io.BytesIO(data), HEAD_ROWS))
    longest = max(map(len, raw_head), default=0)
    limits.check(longest, limits.LINE_BYTES, "bytes in one line", "check that it is a table")

    head = _with_broken_cells_joined(raw_head)
    declaration = _DECLARATION.match(head[0]) if head else None
    if declaration:
        head[0] = b"\n"  # Left blank, so that the lines keep their numbers.

    if options.separator:
        separator = options.separator
    elif declaration:
        separator = declaration["separator"].decode()
    else:
        separator = guess_separator(decoded(head))
    findings.how["separator"] = _SEPARATOR_NAMES.get(separator, separator)

    if head != raw_head:
        head_size = sum(map(len, raw_head))
        data = b"".join(head) + data[head_size:]
    data = without_cut_line(data, separator, findings)

    is_as_on_disk = data is original or data == original.removeprefix(codecs.BOM_UTF8)
    return TextSheet(data, separator, source if is_as_on_disk else None)


def _with_broken_cells_joined(lines: list[bytes]) -> list[bytes]:
    """A quoted name or remark may hold a line break, which becomes a space."""
    lines = list(lines)
    for i in reversed(range(len(lines) - 1)):
        line, following = lines[i], lines[i + 1]
        opens_quote = line.count(b'"') % 2 and _OPEN_QUOTE.search(line)
        if opens_quote and following.count(b'"') % 2:
            lines[i : i + 2] = [line.rstrip(b"\r\n") + b" " + following]
    return lines
