"""Cells as numbers: decimal marks, thousands marks, error texts and sentinels."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Cell
from ...errors import InputError
from ..units import looks_like_unit

_NUMERAL = re.compile(
    r"([+-]?) *((?:\d[\d.,' ]*)?\d[.,]?|[.,]\d+)([eE][+-]?\d+)?(-?)(?: ?([^\d\s].*))?"
)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SHAPES = {  # By decimal mark. Groups of two are India's.
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)
_LOOKALIKES |= {code + 0xFEE0: chr(code) for code in b"0123456789.,+-"}  # Full width.
_SWAPPED_MARKS = str.maketrans(",.", ".,")
_SWITCHES = {"true": 1.0, "on": 1.0, "wahr": 1.0, "false": 0.0, "off": 0.0, "falsch": 0.0}
# A lab's result beyond what its method can measure.
LIMIT_TEXT = re.compile(
    r"[<>≤≥]|(?:n\.?d\.?|bdl|b?lo[dq]|n\.n\.|not detected|below .*|trace)$", re.IGNORECASE
)
ERROR_TEXT = re.compile(
    rf"^(?:{LIMIT_TEXT.pattern})|^[#?*=\[-]|"
    r"^[+]?(?:n/?a|n\.a\.|nan|null|none|nil|inf|infinity)$|^1\.#|\b(?:bad|fail\w*"
    r"|error|err"
    r"|time ?out|no (?:good )?(?:data|value|result|sample)|shut ?down|off-?line|scan off"
    r"|not connect\w*"
    r"|pt created|(?:over|under) ?(?:range|flow)|out of serv\w*|invalid|missing|configure"
    r"|intf shut)\b",
    re.IGNORECASE,
)
_SENTINELS = (
    -999.0,
    -999.25,
    -999.9,
    -999.99,
    -9999.0,
    -9999.9,
    -9999.99,
    -99999.0,
    -999999.0,
    -32767.0,
    -32768.0,
)


def _match(text: str) -> re.Match | None:
    text = text.translate(_LOOKALIKES).strip().lstrip("'")
    text = text[2:-1] if text.startswith('="') else text
    match = _NUMERAL.fullmatch(f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text)
    return match if match and (not match[5] or looks_like_unit(match[5])) else None


def _marks(digits: str) -> str:
    """The decimal marks under which `digits` is a number."""
    return "".join(mark for mark, shape in _SHAPES.items() if shape.fullmatch(digits))


def is_numeral(text: str) -> bool:
    return bool((match := _match(text)) and _marks(match[2]))


def evidence(cells: Iterable[Cell]) -> tuple[set[str], str | None]:
    """The decimal marks that some cell proves, and a cell that could be read either way."""
    proved, doubtful = set(), None
    for cell in cells:
        if isinstance(cell, str) and (match := _match(cell)):
            marks = _marks(match[2])
            if _AMBIGUOUS.fullmatch(match[2]):
                if match[3]:  # Nobody groups the digits before an exponent.
                    proved.add(match[2][-4])
                doubtful = doubtful or cell
            elif len(marks) == 1:
                proved.add(marks)
    return proved, doubtful


def _plain_numbers(column: pd.Series, mark: str | None) -> Array:
    """The cells that need no second look, at pandas' speed; NaN for the others."""
    if mark is None:
        return np.full(len(column), np.nan)
    cells = column.to_numpy(dtype=object)
    if mark == ",":
        cells = np.array(
            [c.translate(_SWAPPED_MARKS) if type(c) is str else c for c in cells], dtype=object
        )
    return np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float)


def to_numbers(
    column: pd.Series, name: str, mark: str | None, forced: bool = False
) -> tuple[Array, str | None] | None:
    """The values, and a unit if they carry one; None for a column of text.

    `mark` is the file's decimal mark. Unless it is `forced`, a column may prove another.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True), None
    plain = _plain_numbers(column, mark)
    codes, cells = pd.factorize(column.mask(np.isfinite(plain)).to_numpy(dtype=object))
    if not forced:
        proved, doubtful = evidence([*cells, *column[np.isfinite(plain)].head(200)])
        if np.isfinite(plain).any() and proved - {mark}:
            return to_numbers(column, name, None)
        mark = proved.pop() if len(proved) == 1 else None if proved else mark
        if doubtful and not mark:
            raise InputError(
                f"{doubtful!r} in column {name!r} could have a decimal mark or a thousands mark; "
                "say which mark is the decimal one (--decimal . or --decimal ,)."
            )
    values, counts = np.full(len(cells) + 1, np.nan), np.bincount(codes + 1, minlength=1)[1:]
    words, units = 0, Counter[str]()
    for i, cell in enumerate(cells):
        if isinstance(cell, (int, float, np.number, np.bool_, Decimal)):
            values[i] = cell
        elif (match := _match(text := str(cell).strip())) and (marks := _marks(match[2])):
            own = mark if mark and mark in marks else marks[0]
            if forced and own != mark:
                raise InputError(
                    f"{text!r} in column {name!r} does not fit --decimal {mark}; correct one of "
                    f"them."
                )
            digits = re.sub(rf"[^\d{own}]", "", match[2]).replace(",", ".")
            values[i] = float(
                ("-" if "-" in match[1] + match[4] else "") + digits + (match[3] or "")
            )
            units[match[5] or ""] += counts[i]
        elif text.casefold() in _SWITCHES:
            values[i] = _SWITCHES[text.casefold()]
        elif text and not ERROR_TEXT.search(text):
            words += counts[i]
    units.pop("", None)
    if words > counts[np.isfinite(values[:-1])].sum() + np.isfinite(plain).sum() or len(units) > 1:
        return None
    return np.where(np.isfinite(plain), plain, values[codes]), next(iter(units), None)


def drop_sentinels(values: Array) -> int:
    """Blanks and counts what historians write for no value, where it is far outside the rest."""
    if np.fmin.reduce(values, initial=0.0) > -999 and np.fmax.reduce(values, initial=0.0) < 999:
        return 0
    size = np.abs(values)
    suspect = (size >= 1e15) | np.isin(-size, _SENTINELS) | (values == 65535)
    if not suspect.any():
        return 0
    rest = np.fmax.reduce(size[~suspect], initial=0.0)
    # A signal may really be huge throughout, or switch between zero and 9999.
    is_huge_throughout = (size >= 1e15) & (size < 1e29) & (size < 1e3 * np.nanmedian(size))
    is_switch = (values > 0) & (size < 1e15) & (rest == 0)
    never_negative = not (values[~suspect] < 0).any()
    stands_out = (size > 5 * rest) | (values < 0) & never_negative
    is_code = suspect & stands_out & ~is_huge_throughout & ~is_switch
    count = np.count_nonzero(np.isfinite(values[is_code]))
    values[is_code] = np.nan
    return int(count)
