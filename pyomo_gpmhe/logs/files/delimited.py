"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._types import Keywords
from ...errors import InputError
from ..cells.kinds import Kind, Row, filled, has_values, kind_of
from ..cells.numerals import ERROR_TEXT, LIMIT_TEXT
from ..options import Findings, Options
from . import limits
from .last_line import Ending, ending_of
from .sheets import END, HEAD_ROWS, Body, Sheet

_USUAL_ERRORS = ("Bad", "Bad Input", "I/O Timeout", "Comm Fail", "No Data", "#N/A", "NaN", "NULL")
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t| ])"[^"]*$')  # Not the inches of a 6" pipe.
_SEAM = "\x1e"  # A line between two spans of rows.
_TAIL_BYTES, _TAIL_ROWS = 100_000, 40
_PIECE_BYTES = 2**17
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _guess_encoding(data: bytes, is_ascii: bool) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if data[:400].count(0) > len(data[:400]) / 4:
        return "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        is_ascii or data.decode("utf-8")
        return "utf-8"
    except UnicodeDecodeError as error:
        sample = data[max(0, error.start - 20_000) : error.start + 20_000]
    if (
        re.search(
            r"[^\x00-\x7f\ufffd].*[^\x00-\x7f\ufffd]", text := sample.decode(errors="replace"), re.S
        )
        and text.count("\ufffd") < 3
    ):
        return "utf-8"  # With a stray byte.
    # A few accents are too little for statistics, and nearly always mean Windows in the West.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    usual = ["cp1252", "cp1250", "cp1251", "cp1253", "cp850", "cp932", "gb18030", "cp949", "big5"]
    best = from_bytes(lines, cp_isolation=usual).best()
    return best.encoding if best else "cp1252"


def _as_utf8(data: bytes, options: Options, findings: Findings) -> bytes:
    is_ascii = data.isascii()
    encoding = findings.how["encoding"] = options.encoding or _guess_encoding(data, is_ascii)
    try:
        if options.encoding or not is_ascii or encoding != "utf-8":
            data = data.decode(encoding, "strict" if options.encoding else "replace").encode()
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text; if it is text, give --encoding.") from error
    if not options.encoding and not encoding.startswith(("utf", "cp1252")):
        findings.warnings.append(
            f"Its encoding looks like {encoding}; if names are garbled, give --encoding."
        )
    if not is_ascii and "\ufffd".encode() in data:
        findings.warnings.append(
            f"Some bytes are not {encoding} text; check the names, or give --encoding."
        )
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x00\x1a")
    if b"\x00" in data or re.match(rb"\s*(<[?!a-zA-Z]|[{\[]\s*[{\"]|%PDF)", data):
        raise InputError("it is not a table; open it in Excel and save it as xlsx or CSV.")
    return data if b"\n" in data[:100_000] else data.replace(b"\r", b"\n")


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    """One row for each line, so that a stray quote in a title swallows nothing."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines
    ]


def _guess_separator(lines: list[str]) -> str:
    """The one that leaves the most rows of equal width, and the most cells that are values."""
    sample = [line for line in lines if line.strip()][-40:]

    def merit(separator: str) -> float:
        rows = _rows(sample, separator)
        kinds = [kind_of(cell) for row in rows for cell in row]
        split = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        values = sum(kind in (Kind.NUMBER, Kind.STAMP) for kind in kinds)
        share = values / max(values + kinds.count(Kind.TEXT), 1)
        # Commas and spaces also occur inside values, so any other separator goes first.
        return (split > 0.5) * (share > 0.1) * ({",": 1, " ": 0.1}.get(separator, 2) + share)

    return max(",\t;| ", key=merit)


def _without_cut_line(data: bytes, separator: str, findings: Findings) -> bytes | None:
    """None if the last line is kept."""
    *earlier, last = data[-_TAIL_BYTES:].decode(errors="replace").split("\n")
    if not last.strip() or last.endswith("\r") or not earlier:
        return None
    rows = _rows([line.replace("\r", "") for line in [*earlier[1:][-_TAIL_ROWS:], last]], separator)
    is_quote_open = last.count('"') % 2 and not any(line.count('"') % 2 for line in earlier[1:])
    ending = Ending.CUT if is_quote_open else ending_of(rows[-1], rows[:-1])
    if ending == Ending.WHOLE:
        return None
    said = f"Its last line, {last[-60:]!r}, has no line end"
    if ending == Ending.DOUBTFUL:
        findings.warnings.append(
            f"{said}; if the file is still being written, it may be cut short."
        )
        return None
    findings.warnings.append(
        f"{said} and looks cut short, as in a file that is still being written, so it is left "
        "out. If it is whole, end it with a line break."
    )
    return data[: data.rindex(b"\n") + 1]


class _Source(NamedTuple):
    """A file as it was when it was read."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "_Source":
        status = path.stat()
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)


def delimited_sheet(path: Path, options: Options, findings: Findings) -> Sheet:
    source, original = _Source.of(path), path.read_bytes()
    data = _as_utf8(original, options, findings)
    raw = list(islice(io.BytesIO(data), HEAD_ROWS))
    limits.check(
        max(map(len, raw), default=0), 100_000, "bytes in one line", "check that it is a table"
    )
    head = list(raw)
    for i in range(len(head) - 2, -1, -1):  # A quoted name or remark may hold a line break.
        if head[i].count(b'"') % 2 and _OPEN_QUOTE.search(head[i]) and head[i + 1].count(b'"') % 2:
            head[i : i + 2] = [head[i].rstrip(b"\r\n") + b" " + head[i + 1]]
    if declared := head and re.match(rb'"?sep=(.)', head[0]):
        head[0] = b"\n"
    separator = options.separator or (
        declared[1].decode() if declared else _guess_separator(_lines(head))
    )
    findings.how["separator"] = {"\t": "tab", " ": "space"}.get(separator, separator)
    if head != raw:
        data = b"".join(head) + data[sum(map(len, raw)) :]
    data = _without_cut_line(data, separator, findings) or data
    is_as_on_disk = data is original or data == original.removeprefix(codecs.BOM_UTF8)
    return _Text(data, separator, source if is_as_on_disk else None)


def _lines(raw: Iterable[bytes]) -> list[str]:
    return [line.decode().replace("\r", "").rstrip("\n") for line in raw]


def _count_lines(data: bytes) -> int:
    """Several times as fast as bytes.count, in pieces that stay in the processor's cache."""
    codes = np.frombuffer(data, np.uint8)
    pieces = (codes[at : at + _PIECE_BYTES] for at in range(0, len(codes), _PIECE_BYTES))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


class _Text(Sheet):
    """Row n is line n."""

    def __init__(self, data: bytes, separator: str, source: _Source | None) -> None:
        self._data, self._separator, self._source = data, separator, source
        self._line_starts = [0]  # As far as they were needed.
        self.usual_decimal = None if separator == ";" else "."
        self.is_split_at_spaces = separator == " "

    def _offset(self, line: int) -> int:
        starts = self._line_starts
        while len(starts) <= line < END and starts[-1] < len(self._data):
            starts.append(self._data.find(b"\n", starts[-1]) + 1 or len(self._data))
        return starts[line] if line < len(starts) else len(self._data)

    def _bytes(self, start: int, stop: int) -> bytes:
        return self._data[self._offset(start) : self._offset(stop)]

    def rows(self, start: int, stop: int) -> list[Row]:
        return _rows(_lines(io.BytesIO(self._bytes(start, stop))), self._separator)

    def wordy_rows(self, start: int) -> list[int]:
        """A pattern rules out the lines with a plain value, which are nearly all."""
        mark = re.escape(self._separator.encode())
        value = rb'[ \t"]*[-+]?\.?\d[-+\d.,:/ TZeE]*?"?(?:%b|\r|$)' % mark
        suspect = re.compile(rb"\n(?!(?:[^\n%b]*%b)*?%b)(?=[^\r\n])" % (mark, mark, value), re.M)
        found, line, at = [], start, self._offset(start)
        for match in suspect.finditer(self._data, at):
            line, at = line + self._data.count(b"\n", at, match.end()), match.end()
            row = self.rows(line, line + 1)[0]
            if filled(row) and not has_values(row):
                found.append(line)
        return found

    def body(self, spans: list[range], width: int, decimal: str | None) -> Body:
        limits.check(_count_lines(self._data) * width, limits.CELLS, "cells")
        first = spans[0]
        sample = self.rows(first.start, min(first.stop, first.start + HEAD_ROWS))
        is_padded = f"{self._separator} ".encode() in self._bytes(
            first.start, first.start + HEAD_ROWS
        )
        dialect = {
            "sep": r"\s+" if self.is_split_at_spaces else self._separator,
            "names": range(width),
            "dtype": None if decimal else object,
            "decimal": decimal or ".",
            "keep_default_na": False,
            "na_values": _error_texts(sample, width),
            "skipinitialspace": is_padded,  # It slows pandas down.
        }
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                cells = self._parsed(spans, dialect)
        except pd.errors.ParserError as error:
            raise InputError(
                f"its rows do not line up ({self._cause(error, spans)}); correct that line, or "
                "give --separator."
            ) from error
        if len(spans) == 1:
            return Body(cells, [len(cells)])
        is_seam = (cells[0] == _SEAM).to_numpy()
        sizes = np.bincount(is_seam.cumsum()[~is_seam], minlength=len(spans))
        return Body(cells[~is_seam].reset_index(drop=True), sizes.tolist())

    def _parsed(self, spans: list[range], dialect: Keywords) -> pd.DataFrame:
        start, source = spans[0].start, self._source
        if len(spans) > 1 or spans[0].stop != END:
            parts = (self._bytes(span.start, span.stop) for span in spans)
            return pd.read_csv(io.BytesIO(f"{_SEAM}\n".encode().join(parts)), **dialect)
        # Given a path, pandas uses several cores. But the file may have grown in the meantime.
        has_open_quote = any(line.count(b'"') % 2 for line in self._bytes(0, start).split(b"\n"))
        if source and not has_open_quote:
            with suppress(pd.errors.ParserError):  # The next reading numbers the line.
                cells = pd.read_csv(source.path, skiprows=start, compression=None, **dialect)
                if _Source.of(source.path) == source:
                    return cells
        stream = io.BytesIO(self._data)
        stream.seek(self._offset(start))
        return pd.read_csv(stream, **dialect)

    def _cause(self, error: Exception, spans: list[range]) -> str:
        """With the line's number in the file."""

        def in_file(match: re.Match) -> str:
            line = int(match[0])
            for span in spans[:-1]:
                if line <= len(span):
                    return str(span.start + line)
                line -= len(span) + 1
            return str(spans[-1].start + line)

        return re.sub(r"(?<=line )\d+", in_file, str(error).split(": ")[-1].strip())


def _error_texts(rows: list[Row], width: int) -> dict[int, list[str]]:
    """By column. Told them, pandas keeps the column as numbers, which is far faster."""
    errors = {
        cell
        for cell in {cell for row in rows for cell in row if not cell[-1:].isdigit()}
        if ERROR_TEXT.search(cell) and not LIMIT_TEXT.match(cell)
    }
    numeric = {j for row in rows[:5] for j, cell in enumerate(row) if kind_of(cell) == Kind.NUMBER}
    return {j: ["", *_USUAL_ERRORS, *errors] if j in numeric else [""] for j in range(width)}
