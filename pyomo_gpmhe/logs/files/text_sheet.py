"""Delimited text as a sheet. Single rows are split in Python, and the bulk of them by pandas."""

import io
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._types import Keywords
from ...errors import InputError
from ..cells.kinds import Kind, Row, is_wordy, kind_of
from ..cells.numerals import ERROR_TEXT, LIMIT_TEXT
from . import limits
from .separator import decoded, split_lines
from .sheets import END, HEAD_ROWS, Body, Sheet

_USUAL_ERRORS = ("Bad", "Bad Input", "I/O Timeout", "Comm Fail", "No Data", "#N/A", "NaN", "NULL")
_TELLING_ROWS = 5  # A column with a number in so many first rows is taken for one of numbers.
_SEAM = "\x1e"  # A line put between two spans of rows, to tell them apart once they are parsed.
_PIECE_BYTES = 2**17


class Source(NamedTuple):
    """A file as it was when it was read."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Source":
        status = path.stat()
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)

    def is_unchanged(self) -> bool:
        return Source.of(self.path) == self


class TextSheet(Sheet):
    """Row n is line n of `data`, which is UTF-8. A `source` is a file with the same text."""

    def __init__(self, data: bytes, separator: str, source: Source | None) -> None:
        self._data = data
        self._separator = separator
        self._source = source
        self._line_starts = [0]  # As far as they were needed.
        self.usual_decimal = None if separator == ";" else "."
        self.is_split_at_spaces = separator == " "

    def rows(self, start: int, stop: int) -> list[Row]:
        lines = decoded(io.BytesIO(self._bytes(start, stop)))
        return split_lines(lines, self._separator)

    def wordy_rows(self, start: int) -> list[int]:
        """A pattern rules out the lines with a plain value, which are nearly all."""
        found = []
        line, offset = start, self._offset(start)
        for match in _before_line_without_value(self._separator).finditer(self._data, offset):
            line += self._data.count(b"\n", offset, match.end())
            offset = match.end()
            if is_wordy(self.rows(line, line + 1)[0]):
                found.append(line)
        return found

    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        limits.check(_count_lines(self._data) * width, limits.CELLS, "cells")
        dialect = self._dialect(spans[0], width, decimal)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                cells = self._parsed(spans, dialect)
        except pd.errors.ParserError as error:
            raise InputError(
                f"its rows do not line up ({_cause(error, spans)}); correct that line, or "
                "give --separator."
            ) from error
        if len(spans) == 1:
            return Body(cells, [len(cells)])

        is_seam = (cells[0] == _SEAM).to_numpy()
        span_of_row = is_seam.cumsum()[~is_seam]
        sizes = np.bincount(span_of_row, minlength=len(spans))
        return Body(cells[~is_seam].reset_index(drop=True), sizes.tolist())

    def _offset(self, line: int) -> int:
        """Where the line starts in the data, or their length if there is no such line."""
        starts, size = self._line_starts, len(self._data)
        if line >= END:
            return size
        while len(starts) <= line and starts[-1] < size:
            line_end = self._data.find(b"\n", starts[-1])
            starts.append(line_end + 1 if line_end >= 0 else size)
        return starts[line] if line < len(starts) else size

    def _bytes(self, start: int, stop: int) -> bytes:
        return self._data[self._offset(start) : self._offset(stop)]

    def _dialect(self, span: range, width: int, decimal: str | None) -> Keywords:
        """The keywords for `pd.read_csv`, going by the first rows of the span."""
        sample = self.head_of(span)
        first_lines = self._bytes(span.start, span.start + HEAD_ROWS)
        is_padded = f"{self._separator} ".encode() in first_lines
        dialect = {
            "sep": r"\s+" if self.is_split_at_spaces else self._separator,
            "names": range(width),
            "dtype": None if decimal else object,
            "decimal": decimal or ".",
            "keep_default_na": False,
            "na_values": _texts_for_no_value(sample, width),
            "skipinitialspace": is_padded,  # Only if needed, since it slows pandas down.
        }
        if not self._separator.isascii():  # The fast engine takes only one byte, and would warn.
            dialect["engine"] = "python"
        return dialect

    def _parsed(self, spans: list[range], dialect: Keywords) -> pd.DataFrame:
        if len(spans) == 1 and spans[0].stop == END:
            return self._parsed_to_end(spans[0].start, dialect)
        parts = (self._bytes(span.start, span.stop) for span in spans)
        seamed = f"{_SEAM}\n".encode().join(parts)
        return pd.read_csv(io.BytesIO(seamed), **dialect)

    def _parsed_to_end(self, start: int, dialect: Keywords) -> pd.DataFrame:
        # Given a path, pandas uses several cores. But the file may have grown in the meantime.
        skipped = self._bytes(0, start).split(b"\n")
        has_open_quote = any(line.count(b'"') % 2 for line in skipped)
        if self._source and not has_open_quote:
            with suppress(pd.errors.ParserError):  # The reading below numbers the line.
                cells = pd.read_csv(self._source.path, skiprows=start, compression=None, **dialect)
                if self._source.is_unchanged():
                    return cells

        stream = io.BytesIO(self._data)
        stream.seek(self._offset(start))
        return pd.read_csv(stream, **dialect)


def _before_line_without_value(separator: str) -> re.Pattern[bytes]:
    """Matches the line feed before a line that is not blank, and that has no cell like 1.5e3 or
    2026-03-12 22:00."""
    mark = re.escape(separator)
    other_cells = rf"(?:[^\n{mark}]*{mark})*?"
    plain_value = r'[ \t"]*[-+]?\.?\d[-+\d.,:/ TZeE]*?"?'
    end_of_cell = rf"(?:{mark}|\r|$)"
    is_not_blank = r"(?=[^\r\n])"
    pattern = rf"\n(?!{other_cells}{plain_value}{end_of_cell}){is_not_blank}"
    return re.compile(pattern.encode(), re.MULTILINE)


def _count_lines(data: bytes) -> int:
    """Several times as fast as bytes.count, in pieces that stay in the processor's cache."""
    codes = np.frombuffer(data, np.uint8)
    pieces = (codes[at : at + _PIECE_BYTES] for at in range(0, len(codes), _PIECE_BYTES))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _texts_for_no_value(rows: list[Row], width: int) -> dict[int, list[str]]:
    """For each column, the cells to read as NaN. If pandas knows the error texts in a column of
    numbers, it parses the rest as numbers, which is far faster."""
    words = {cell for row in rows for cell in row if not cell[-1:].isdigit()}
    errors = {word for word in words if ERROR_TEXT.search(word) and not LIMIT_TEXT.match(word)}

    numeric: set[int] = set()
    for row in rows[:_TELLING_ROWS]:
        numeric.update(j for j, cell in enumerate(row) if kind_of(cell) == Kind.NUMBER)
    return {j: ["", *_USUAL_ERRORS, *errors] if j in numeric else [""] for j in range(width)}


def _cause(error: pd.errors.ParserError, spans: list[range]) -> str:
    """Like "Expected 3 fields in line 7, saw 4", with the line's number in the file."""
    cause = str(error).split(": ")[-1].strip()
    return re.sub(r"(?<=line )\d+", lambda line: str(_line_in_file(int(line[0]), spans)), cause)


def _line_in_file(line: int, spans: list[range]) -> int:
    """`line` counts only what pandas was given: the spans, and a seam after each."""
    for span in spans[:-1]:
        if line <= len(span):
            return span.start + line
        line -= len(span) + 1
    return spans[-1].start + line
