"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re
import warnings
from itertools import islice

import pandas as pd

from ..errors import InputError
from . import limits
from .cells import Kind, kind_of
from .last_line import Ending, ending_of
from .numerals import ERROR_TEXT
from .options import Findings, Options
from .sheets import HEAD_ROWS, Sheet

_USUAL_ERRORS = ("Bad", "Bad Input", "I/O Timeout", "Comm Fail", "No Data", "#N/A", "NaN", "NULL")
_TAIL_BYTES, _TAIL_ROWS = 100_000, 40
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _guess_encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if data[:400].count(0) > len(data[:400]) / 4:
        return "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        data.isascii() or data.decode("utf-8")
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
    encoding = findings.how["encoding"] = options.encoding or _guess_encoding(data)
    try:
        if options.encoding or not data.isascii() or encoding != "utf-8":
            data = data.decode(encoding, "strict" if options.encoding else "replace").encode()
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text; if it is text, give --encoding.") from error
    if not options.encoding and not encoding.startswith(("utf", "cp1252")):
        findings.warnings.append(
            f"Its encoding looks like {encoding}; if names are garbled, give --encoding."
        )
    if "\ufffd".encode() in data:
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


def delimited_sheet(data: bytes, options: Options, findings: Findings) -> Sheet:
    data = _as_utf8(data, options, findings)
    raw = list(islice(io.BytesIO(data), HEAD_ROWS))
    limits.check(
        max(map(len, raw), default=0), 100_000, "bytes in one line", "check that it is a table"
    )
    lines = [line.decode().replace("\r", "").rstrip("\n") for line in raw]
    # A quoted name or remark may hold a line break.
    for i in range(len(lines) - 2, -1, -1):
        if lines[i].count('"') % 2 and lines[i + 1].count('"') % 2:
            lines[i : i + 2], raw[i : i + 2] = [f"{lines[i]} {lines[i + 1]}"], [raw[i] + raw[i + 1]]
    declared = re.fullmatch(r'"?sep=(.)"?.*', lines[0]) if lines else None
    if declared:
        lines[0] = ""
    separator = options.separator or (declared[1] if declared else _guess_separator(lines))
    findings.how["separator"] = {"\t": "tab", " ": "space"}.get(separator, separator)

    if whole := _without_cut_line(data, separator, findings):
        data, lines = whole, lines[: len(lines) - (sum(map(len, raw)) == len(data))]
    head = _rows(lines, separator)

    def body(start: int, width: int, decimal: str | None) -> pd.DataFrame:
        limits.check(data.count(b"\n") * width, limits.CELLS, "cells")
        # Told the error texts, pandas keeps their columns as numbers, which is far faster.
        errors = {
            cell
            for row in head[start:]
            for cell in row
            if not cell[-1:].isdigit() and ERROR_TEXT.search(cell)
        }
        numeric = {
            j
            for row in head[start : start + 5]
            for j, cell in enumerate(row)
            if kind_of(cell) == Kind.NUMBER
        }
        stream = io.BytesIO(data)
        stream.seek(sum(map(len, raw[:start])))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            try:
                return pd.read_csv(
                    stream,
                    sep=r"\s+" if separator == " " else separator,
                    names=range(width),
                    dtype=None if decimal else object,
                    decimal=decimal or ".",
                    keep_default_na=False,
                    na_values={
                        j: ["", *_USUAL_ERRORS, *errors] if j in numeric else [""]
                        for j in range(width)
                    },
                    skipinitialspace=True,
                )
            except pd.errors.ParserError as error:
                cause = re.sub(
                    r"(?<=line )\d+",
                    lambda n: str(int(n[0]) + start),
                    str(error).split(": ")[-1].strip(),
                )
                raise InputError(
                    f"its rows do not line up ({cause}); correct that line, or give --separator."
                ) from error

    return Sheet("", head, body, None if separator == ";" else ".", separator == " ")
