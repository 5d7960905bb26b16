"""The text of a date, like 03/04/26 or "Tue, 3rd of March 2026", as the days that it could mean."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple

import numpy as np

DAY = 86400.0  # Seconds.
_FIRST_OF_1970 = date(1970, 1, 1).toordinal()
_CENTURY_TURNS_AT = 70  # The year 69 is 2069, and 70 is 1970.

# How each month's name starts in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    re.compile("jan|ene|gen"),
    re.compile("fe[bv]"),
    re.compile("mar|mrz|mrt|maa"),
    re.compile("a[pvb]r"),
    re.compile("ma[yi]|mag|mei"),
    re.compile("jun|juin|giu"),
    re.compile("jul|juil|lug"),
    re.compile("aug|aou|ago"),
    re.compile("se[pt]"),
    re.compile("o[ckut]t"),
    re.compile("nov"),
    re.compile("de[cz]|dic"),
)
# Tue, Tuesday, Dienstag or Di, at the start.
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[a-z]+tag|mittwoch|[a-z]{2})\b")
# The "rd" and the "of" in "3rd of March".
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:de|at|of|um)\b")
_SPACE_AFTER_MARK = re.compile(r"[./?-] ")  # As in "3. 4. 2026".


class Day(NamedTuple):
    """As it is written, so it need not exist."""

    year: int
    month: int
    day: int


def midnight(day: Day | None) -> float:
    """When the day starts, in seconds since 1970; NaN if there is no such day."""
    if day is None:
        return np.nan
    try:
        return (date(*day).toordinal() - _FIRST_OF_1970) * DAY
    except ValueError:
        return np.nan


def month_number(word: str) -> int | None:
    """From 1, for a name in lower case."""
    for number, month in enumerate(_MONTHS, 1):
        if month.match(word):
            return number
    return None


def readings_of(text: str) -> dict[str, Day]:
    """The day under each order that the text could be in: "dmy", "mdy" or "ymd"."""
    fields = _fields(_simplified(text))
    if len(fields) != 3 or any(len(each) not in (1, 2, 4) for each in fields):
        return {}

    first, second, third = fields
    if len(first) == 4:  # It can only be the year, whatever order the other dates are in.
        return dict.fromkeys(("dmy", "mdy", "ymd"), _day(first, second, third))

    readings = {}
    if len(third) > 1:
        readings["dmy"] = _day(year=third, month=second, day=first)
        readings["mdy"] = _day(year=third, month=first, day=second)
    if len(first) == 2 and len(third) <= 2:
        readings["ymd"] = _day(year=first, month=second, day=third)
    return readings


def _simplified(text: str) -> str:
    """In lower-case ASCII, with ? for any other character, and without words that add nothing."""
    text = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "replace").decode()
    text = re.sub(r"(?<=[a-z])\?", "", text)  # Accents, which NFKD has put after their letters.
    text = text.strip(" ,'t_-")  # What stood between the date and the clock, like ISO 8601's T.
    text = _WEEKDAY.sub("", text)
    return _FILLER.sub(" ", text)


def _fields(text: str) -> list[str]:
    """The numbers in a date. If its month has a name, they are the year, the month and the day."""
    numbers = re.findall(r"\d+", text)
    words = re.findall("[a-z]+", text)
    if len(words) == 1 and len(numbers) == 2:
        return _fields_with_month(words[0], numbers)

    is_parted_by_spaces = " " in text.strip() and not _SPACE_AFTER_MARK.search(text)
    if words or is_parted_by_spaces:
        return []
    if len(numbers) == 1 and len(numbers[0]) == 8:
        yyyymmdd = numbers[0]
        return [yyyymmdd[:4], yyyymmdd[4:6], yyyymmdd[6:]]
    return numbers


def _fields_with_month(name: str, numbers: list[str]) -> list[str]:
    month = month_number(name)
    if month is None:
        return []
    if len(numbers[0]) == 4:
        year, day = numbers
    else:
        day, year = numbers
    if len(year) != 4:
        year = str(_full_year(year))
    return [year, str(month), day]


def _day(year: str, month: str, day: str) -> Day:
    return Day(_full_year(year), int(month), int(day))


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) > 2:
        return year
    return 2000 + year if year < _CENTURY_TURNS_AT else 1900 + year
