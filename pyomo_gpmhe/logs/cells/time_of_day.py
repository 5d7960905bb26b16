"""The time of day and the UTC offset in a cell, and the text that is left for its date."""

import math
import re
from datetime import date, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .days import DAY, month_number

HOUR = 3600  # Seconds.

_CLOCK = re.compile(
    r"""
    (?: (?<![\d:.+]) (\d+) : (\d\d?) (?: : (\d\d?) )?           # 8:05 or 8:05:30
      | (?<=\dT) (\d\d) (\d\d) (\d\d)                           # 20260312T080530
      | (?<=[ ]) (\d\d?) \. (\d\d) \. (\d\d) (?=$|[ ,.])        # 8.05.30, after a date
    )
    (?: [.,:] (?P<fraction>\d+) )?
    \s* (?: (?P<half>[ap]) \.? [ ]? m\b \.? )?                  # PM or p. m.
    \s* (?P<zone> z\b
                | (?:utc|gmt)? [ ]? [+-] \d\d? (?: :? \d\d )?   # +01:00 or UTC-5
                | [a-z]{3,4}\b                                  # CEST
        )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
_SHIFT = re.compile(r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?$")
_ELAPSED_DAYS = re.compile(r"(?P<count>\d+) ?(?:d|days?),?")  # As in "2 days, 8:05:30".
_ZONE_HOURS = {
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


class SplitCell(NamedTuple):
    date_text: str  # All but the clock, so it may be empty, or no date at all.
    clock: float  # Seconds since midnight, or NaN.
    offset: float  # Seconds ahead of UTC, or NaN.
    is_short: bool  # The clock is minutes:seconds.


def split_cell(cell: object) -> SplitCell:
    if isinstance(cell, timedelta):
        return SplitCell("", cell.total_seconds(), np.nan, False)
    text = cell.isoformat() if isinstance(cell, (date, time)) else str(cell).strip()

    # Most cells are a date, a space and a time of day that has been seen before.
    first_word, _, rest = text.partition(" ")
    if rest and is_date_alone(first_word) and (known := clock_alone(rest)):
        return SplitCell(first_word, known.clock, known.offset, known.is_short)
    return _split_text(text)


def is_date_alone(word: str) -> bool:
    """Whether the word looks like a whole date, such as 3/4/26, with no clock in it."""
    return word[-1:].isdigit() and len(word) >= len("3/4/26") and ":" not in word


@lru_cache(maxsize=100_000)  # The same times of day come again every day.
def clock_alone(text: str) -> SplitCell | None:
    """None if the text has more than a time of day, such as a date or a count of days."""
    split = _split_text(text)
    return None if split.date_text or "d" in text else split


def _split_text(text: str) -> SplitCell:
    match = _CLOCK.search(text)
    if not match:
        return SplitCell(text, np.nan, np.nan, False)
    *fields, fraction, half, zone = match.groups()
    rest = f"{text[: match.start()]} {text[match.end() :]}".strip()

    numbers = [int(each) for each in fields if each is not None]
    is_short = len(numbers) == 2 and fraction is not None  # Excel's mm:ss.0
    clock = _whole_seconds(numbers, is_short, half) + float(f"0.{fraction or 0}")

    offset = np.nan
    if zone:
        offset = _offset_of(zone.lower())
        # It may be no zone, but the start of the date, as in "8:05 Mar 3 2026".
        if math.isnan(offset) and month_number(zone.lower()):
            rest = f"{zone} {rest}"

    if days := _ELAPSED_DAYS.fullmatch(rest):
        rest = ""
        clock += DAY * int(days["count"])
    return SplitCell(rest, clock, offset, is_short)


def _whole_seconds(numbers: list[int], is_short: bool, half: str | None) -> int:
    """`half` is the A of AM or the P of PM."""
    hours = seconds = 0
    if is_short:
        minutes, seconds = numbers
    elif len(numbers) == 2:
        hours, minutes = numbers
    else:
        hours, minutes, seconds = numbers

    if half:
        hours %= 12
        if half.lower() == "p":
            hours += 12
    return HOUR * hours + 60 * minutes + seconds


@lru_cache(maxsize=100)  # A log has few zones.
def _offset_of(zone: str) -> float:
    """Seconds ahead of UTC, or NaN if the zone is not known."""
    if shift := _SHIFT.search(zone):
        seconds = HOUR * int(shift["hours"]) + 60 * int(shift["minutes"] or 0)
        return -seconds if shift["sign"] == "-" else seconds
    return HOUR * _ZONE_HOURS.get(zone, np.nan)
