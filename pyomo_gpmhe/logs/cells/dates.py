"""Cells as dates and times of day, however they are spelt."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute

from ..._compiled import Array
from ..._types import Cell
from ...errors import InputError

DAY = 86400.0
EXCEL_EPOCH = -25569 * DAY
_MANY_CELLS = 2000
_CLOCK = re.compile(
    r"(?:(?<![\d:.+])(\d+):(\d\d?)(?::(\d\d?))?|(?<=\dT)(\d\d)(\d\d)(\d\d)"
    r"|(?<= )(\d\d?)\.(\d\d)\.(\d\d)(?=$|[ ,.]))"
    r"(?:[.,:](\d+))?\s*(?:([ap])\.? ?m\b\.?)?\s*(z\b|(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?"
    r"|[a-z]{3,4}\b)?",
    re.IGNORECASE,
)
_MONTHS = [  # English, German, French, Spanish, Italian, Dutch and Portuguese.
    re.compile(each)
    for each in (
        *("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa", "a[pvb]r", "ma[yi]|mag|mei", "jun|juin|giu"),
        *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[cz]|dic"),
    )
]
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[a-z]+tag|mittwoch|[a-z]{2})\b")
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}


@dataclass
class Stamps:
    """In seconds; NaN where a cell does not have that part."""

    day: Array  # Of its midnight, since 1970.
    clock: Array
    offset: Array  # From UTC.
    cycle: float = DAY  # After which a clock without a date starts again.


class _Parts(NamedTuple):
    texts: list[str]  # Of the dates, each once.
    codes: np.ndarray  # For each cell, which of those it has.
    clock: Array
    offset: Array
    is_short: bool  # The clocks are minutes:seconds.


def _date_fields(text: str) -> dict[str, tuple[int, int, int]]:
    """(year, month, day) under each order that the text could be in."""
    text = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "replace").decode()
    text = re.sub(r"(?<=[a-z])\?", "", text).strip(" ,'t_-")
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:de|at|of|um)\b", " ", _WEEKDAY.sub("", text))
    digits, words = re.findall(r"\d+", text), re.findall("[a-z]+", text)
    if not words and len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if len(words) == 1 and len(digits) == 2:
        months = [i + 1 for i, month in enumerate(_MONTHS) if month.match(words[0])]
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        digits = (
            [year if len(year) == 4 else str(_year(year)), str(months[0]), day] if months else []
        )
    elif words or (" " in text.strip() and not re.search(r"[./?-] ", text)):
        return {}
    if len(digits) != 3 or any(len(each) in (3, 5) or len(each) > 4 for each in digits):
        return {}
    a, b, c = digits
    if len(a) == 4:
        orders = dict.fromkeys(("dmy", "mdy", "ymd"), (a, b, c))
    else:
        orders = {"dmy": (c, b, a), "mdy": (c, a, b)} if len(c) > 1 else {}
        orders |= {"ymd": (a, b, c)} if len(a) == 2 and len(c) < 3 else {}
    return {order: (_year(y), int(m), int(d)) for order, (y, m, d) in orders.items()}


def _year(text: str) -> int:
    return int(text) + (0 if len(text) > 2 else 2000 if int(text) < 70 else 1900)


def _midnight(fields: tuple[int, int, int] | None) -> float:
    try:
        return (date(*fields).toordinal() - 719163) * DAY if fields else np.nan
    except ValueError:
        return np.nan


def _split(cell: object) -> tuple[str, float, float, bool]:
    """The date's text, the clock, the UTC offset, and whether the clock is minutes:seconds."""
    if isinstance(cell, timedelta):
        return "", cell.total_seconds(), np.nan, False
    text = cell.isoformat() if isinstance(cell, (date, time)) else str(cell).strip()
    day, _, rest = text.partition(" ")
    if rest and _is_date_alone(day) and (found := _clock_alone(rest)):
        return day, *found
    return _split_text(text)


def _is_date_alone(word: str) -> bool:
    return word[-1:].isdigit() and len(word) > 5 and ":" not in word


@lru_cache(maxsize=100_000)
def _clock_alone(text: str) -> tuple[float, float, bool] | None:
    """The same times of day come again every day."""
    rest, clock, offset, short = _split_text(text)
    return None if rest or "d" in text else (clock, offset, short)


def _split_text(text: str) -> tuple[str, float, float, bool]:
    if not (match := _CLOCK.search(text)):
        return text, np.nan, np.nan, False
    *fields, fraction, half, zone = match.groups()
    parts = [int(each) for each in fields if each is not None]
    short = len(parts) == 2 and fraction is not None  # Excel's mm:ss.0
    hours, minutes, seconds = [0, *parts] if short else [*parts, 0][:3]
    hours = hours % 12 + 12 * (half.lower() == "p") if half else hours
    clock = 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction or 0}")
    rest, offset = (text[: match.start()] + " " + text[match.end() :]).strip(), np.nan
    if zone and (shift := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)):
        offset = int(shift[1] + "1") * (3600 * int(shift[2]) + 60 * int(shift[3] or 0))
    elif zone and zone.lower() in _ZONES:
        offset = 3600 * _ZONES[zone.lower()]
    elif zone and any(month.match(zone.lower()) for month in _MONTHS):
        rest = f"{zone} {rest}"
    if days := re.fullmatch(r"(\d+) ?(?:d|days?),?", rest):
        rest, clock = "", clock + DAY * int(days[1])
    return rest, clock, offset, short


def is_stamp(cell: object) -> bool:
    if isinstance(cell, (date, time, timedelta)):
        return True
    if not isinstance(cell, str) or len(cell) > 60 or cell.strip().isdigit():
        return False
    text, clock, *_ = _split(cell)
    return (
        any(_midnight(each) == _midnight(each) for each in _date_fields(text).values())
        if text
        else clock == clock
    )


def parts_of(cells: pd.Series) -> tuple[bool, bool]:
    """Whether most of the stamps have a date, and whether any has a time other than midnight."""
    parts = [_split(cell)[:2] for cell in cells.dropna().unique() if is_stamp(cell)]
    dated = sum(bool(text) for text, _ in parts)
    return 2 * dated > len(parts), any(clock > 0 for _, clock in parts)


def parse(column: pd.Series, order: str | None) -> Stamps:
    if parts := _split_at_space(column):
        return _from_parts(parts, order)
    codes, cells = pd.factorize(column)
    found = _parse_plain_iso(cells) or _parse_any(cells.tolist(), order)
    day, clock, offset = (
        np.r_[part, np.nan][codes] for part in (found.day, found.clock, found.offset)
    )
    return Stamps(day, clock, offset, found.cycle)


def _split_at_space(column: pd.Series) -> _Parts | None:
    """A long log has few dates and few times of day, so each is parsed once."""
    if len(column) < _MANY_CELLS or pd.api.types.infer_dtype(column, skipna=False) != "string":
        return None
    halves = compute.split_pattern(pyarrow.array(column, from_pandas=True), " ", max_splits=1)
    if halves.null_count or compute.min(compute.list_value_length(halves)).as_py() < 2:
        return None
    (codes, texts), (clock_codes, rests) = (
        pd.factorize(compute.list_element(halves, i).to_pandas()) for i in range(2)
    )
    if len(rests) > len(column) / 2 or not all(map(_is_date_alone, texts.tolist())):
        return None
    if None in (clocks := list(map(_clock_alone, rests.tolist()))):
        return None
    clock, offset, is_short = np.array(clocks, float).T
    return _Parts(texts.tolist(), codes, clock[clock_codes], offset[clock_codes], is_short.any())


def _parse_plain_iso(cells: pd.Index) -> Stamps | None:
    """The usual case, at pandas' speed."""
    if not len(cells) or not (
        isinstance(cells[0], datetime) or re.fullmatch(r"\d{4}-\d\d-\d\d[ T][\d:.]+", str(cells[0]))
    ):
        return None
    try:
        stamps = pd.to_datetime(cells, format="ISO8601")
    except (ValueError, TypeError):
        return None
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.tz:
        return None
    day, clock = np.divmod(stamps.as_unit("us").asi8, int(DAY * 1e6))
    return Stamps(day * DAY, clock / 1e6, np.full(len(day), np.nan))


def _parse_any(cells: list[Cell], order: str | None) -> Stamps:
    table = pd.DataFrame(map(_split, cells), columns=["text", "clock", "offset", "short"])
    codes, texts = pd.factorize(table["text"])
    clock, offset = (table[name].to_numpy(float, copy=True) for name in ("clock", "offset"))
    found = _from_parts(_Parts(texts.tolist(), codes, clock, offset, table["short"].any()), order)
    for i, cell in enumerate(cells):  # A cell that has lost its date format.
        if isinstance(cell, float) and 2e4 < cell < 8e4:
            found.day[i], found.clock[i] = divmod(EXCEL_EPOCH + cell * DAY, DAY)
    return found


def _from_parts(parts: _Parts, order: str | None) -> Stamps:
    fields = [_date_fields(text) for text in parts.texts]
    days = {
        name: np.array([_midnight(each.get(name)) for each in fields])[parts.codes]
        for name in ([order] if order else ["dmy", "mdy", "ymd"])
    }
    dated = np.array([bool(each) for each in fields], dtype=bool)[parts.codes]
    day = _choose_order(days, dated, parts)
    has_text = np.array([text != "" for text in parts.texts], dtype=bool)[parts.codes]
    clock = np.where(np.isnan(day) & has_text, np.nan, parts.clock)
    return Stamps(day, clock, parts.offset, 3600.0 if parts.is_short else DAY)


def _choose_order(days: dict[str, Array], dated: np.ndarray, parts: _Parts) -> Array:
    def first_text(rows: np.ndarray) -> str:
        return parts.texts[parts.codes[rows.argmax()]]

    valid = {order: int(np.isfinite(day).sum()) for order, day in days.items()}
    most = max(valid.values())
    if most < 0.98 * dated.sum() - 1:
        wrong = first_text(dated & np.isnan(days[max(valid, key=lambda order: valid[order])]))
        raise InputError(
            f"the date {wrong!r} does not fit the order of day and month in the others; check "
            "--date-order, or spell all dates one way."
        )
    best = [day for order, day in days.items() if valid[order] == most]
    if all(np.array_equal(best[0], day, equal_nan=True) for day in best[1:]):
        return best[0]
    times = {
        order: np.unique((day + np.nan_to_num(parts.clock))[np.isfinite(day)])
        for order, day in days.items()
        if valid[order] == most
    }
    if (
        "ymd" in times
        and most
        and any(np.ptp(times["ymd"]) >= np.ptp(times[o]) for o in times if o != "ymd")
    ):
        del times["ymd"]  # Rare with a two-digit year, so it has to be the better reading.
    first = next(iter(times))
    if all(np.array_equal(days[first], days[order], equal_nan=True) for order in times):
        return days[first]
    example = first_text(np.isfinite(days[first]))
    # The right order runs on through midnight, where a wrong one jumps by a month or a year.
    smooth = [order for order, t in times.items() if _crosses_midnight(t)]
    if len(smooth) == 1:
        return days[smooth[0]]
    if "dmy" in times and "ymd" not in times and re.search(r"\d\. ?\d+\. ?\d", example):
        return days["dmy"]  # Nobody writes the month first with dots.
    raise InputError(
        f"the date {example!r} could have the day or the month first; say which with "
        f"--date-order {' or '.join(times)}."
    )


def _crosses_midnight(times: Array) -> bool:
    steps = np.diff(times)
    crossing = steps[np.diff(times // DAY) > 0]
    return bool(len(crossing) and crossing.min() <= min(3 * np.median(steps), DAY / 2))
