"""A text file's bytes as UTF-8, whatever encoding it was saved in."""

import codecs
import re

from ...errors import InputError
from ..options import Findings, Options

_BYTE_ORDER_MARKS = (  # UTF-32 comes first, since its little-endian mark starts like UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_USUAL_CODE_PAGES = [
    "cp1252",  # Western Europe.
    "cp1250",  # Central Europe.
    "cp1251",  # Cyrillic.
    "cp1253",  # Greek.
    "cp850",  # DOS.
    "cp932",  # Japanese.
    "gb18030",  # Simplified Chinese.
    "cp949",  # Korean.
    "big5",  # Traditional Chinese.
]
_FIRST_BYTES = 400  # In which to look for the zeros of UTF-16.
_SAMPLE_BYTES = 20_000  # On either side of the first byte that is not UTF-8.
_LINE_FEED_WITHIN = 100_000  # Bytes. Without one by then, lines end with a carriage return.

_UNDECODABLE = "\ufffd"  # What decoding puts in place of a byte that it cannot read.
_MOST_STRAY_BYTES = 2
_TWO_BEYOND_ASCII = re.compile(r"[^\x00-\x7f\ufffd].*[^\x00-\x7f\ufffd]", re.DOTALL)
# Three accented letters in a row, or a byte that cp1252 does not use.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
# The start of HTML or XML, of JSON, or of a PDF.
_OTHER_FORMAT = re.compile(rb"\s*(<[?!a-zA-Z]|[{\[]\s*[{\"]|%PDF)")
_PADDING = b"\x00\x1a"  # Zeros, and DOS's mark for the end of a file.


def as_utf8(data: bytes, options: Options, findings: Findings) -> bytes:
    """The text without a byte order mark or padding, and with a line feed after each line."""
    data = _recoded(data, options.encoding, findings)
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(_PADDING)
    if b"\x00" in data or _OTHER_FORMAT.match(data):
        raise InputError("it is not a table; open it in Excel and save it as xlsx or CSV.")

    if b"\n" in data[:_LINE_FEED_WITHIN]:
        return data
    return data.replace(b"\r", b"\n")


def _recoded(data: bytes, given: str | None, findings: Findings) -> bytes:
    """An encoding that was `given` must fit every byte. A guess that does not gets a warning."""
    is_ascii = data.isascii()
    encoding = given or _guess_encoding(data, is_ascii)
    findings.how["encoding"] = encoding

    try:
        if given:
            data = data.decode(encoding, "strict").encode()
        elif not is_ascii or encoding != "utf-8":
            data = data.decode(encoding, "replace").encode()
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text; if it is text, give --encoding.") from error

    if not given and not encoding.startswith(("utf", "cp1252")):
        findings.warnings.append(
            f"Its encoding looks like {encoding}; if names are garbled, give --encoding."
        )
    if not is_ascii and _UNDECODABLE.encode() in data:
        findings.warnings.append(
            f"Some bytes are not {encoding} text; check the names, or give --encoding."
        )
    return data


def _guess_encoding(data: bytes, is_ascii: bool) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name

    # In UTF-16, one byte of each ASCII character is zero.
    start = data[:_FIRST_BYTES]
    if start.count(0) > len(start) / 4:
        zeros_come_second = start[1::2].count(0) > start[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"

    if is_ascii:
        return "utf-8"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        sample = data[max(0, error.start - _SAMPLE_BYTES) : error.start + _SAMPLE_BYTES]
        return "utf-8" if _is_utf8_with_stray_bytes(sample) else _guess_code_page(sample)
    return "utf-8"


def _is_utf8_with_stray_bytes(sample: bytes) -> bool:
    text = sample.decode(errors="replace")
    return bool(_TWO_BEYOND_ASCII.search(text)) and text.count(_UNDECODABLE) <= _MOST_STRAY_BYTES


def _guess_code_page(sample: bytes) -> str:
    # A few accents are too little for statistics, and nearly always mean Windows in the West.
    if not _NOT_WESTERN.search(sample):
        return "cp1252"

    from charset_normalizer import from_bytes

    telling_lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = from_bytes(telling_lines, cp_isolation=_USUAL_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
