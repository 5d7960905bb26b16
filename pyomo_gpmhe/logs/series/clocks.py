"""Which columns together tell a time, and what time they tell."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError, unknown_name
from ..cells import dates
from ..cells.kinds import Kind
from ..cells.timeline import Times, from_numbers, from_stamps, time_unit_of, unix_scale
from ..layout.columns import Column
from ..names import TIME_WORD, is_time_name
from ..options import Options
from ..table import find_column

_SAMPLE_ROWS = 200
_ENDS_IN_UNIT = re.compile(r"(?i)(?:^|[ _/])(?:ms|min|h|hr|hour|d|day|minute)s?$")
_MINUTES_AND_SECONDS = re.compile(r"m+(in)?:s+(ec)?")  # As a unit, like mm:ss.


class _Field(NamedTuple):
    """A part of a time that has a column of numbers to itself."""

    names: str  # A pattern.
    least: float
    most: float
    seconds: float = 0.0  # In one of it, for the parts of a time of day.


_YEAR = _Field("year|yr|yy|yyyy|jahr|année|año|年", 1900, 2200)
_MONTH = _Field("month|mon?|mm|monat|mois|mes|月", 1, 12)
_DAY = _Field("day|dd|dy|tag|jour|d[ií]a|日", 1, 31)
_DAY_OF_YEAR = _Field("doy|day[ _]?of[ _]?year|j(?:ulian[ _]?)?day|day", 1, 366)
_HOUR = _Field("hours?|hr|hh|stunde|heure|hora|时", 0, 24, 3600)
_MINUTE = _Field("minutes?|min|mm|mn|分", 0, 59, 60)
_HHMM = _Field("time|hhmm|uhrzeit", 0, 2400)
_SECOND = _Field("seconds?|sec|ss|sekunde|秒", 0, 60, 1)
_MILLISECOND = _Field("milli\\w*|msec|ms", 0, 999, 1e-3)
_TIME_OF_DAY = [_HOUR, _MINUTE, _SECOND, _MILLISECOND]


@dataclass
class Clock:
    """The columns that together tell one time."""

    main: Column  # The whole time, the date, or the year.
    time_of_day: Column | None = None
    fields: dict[_Field, Column] = field(default_factory=dict)

    @property
    def columns(self) -> list[Column]:
        columns = [self.main]
        if self.time_of_day:
            columns.append(self.time_of_day)
        return columns + list(self.fields.values())

    @property
    def finest(self) -> Column:
        """The column with the smallest part of the time."""
        return self.columns[-1]

    @property
    def position(self) -> int:
        """Of its leftmost column."""
        return min(each.position for each in self.columns)

    @property
    def index_name(self) -> str:
        """The column's own, unless that names a unit: the index is in seconds."""
        title = (self.time_of_day or self.main).title
        if not title or self.fields or _ENDS_IN_UNIT.search(title):
            return "time"
        return title


def find_clocks(columns: list[Column], named: str | None) -> list[Clock]:
    """The table's clocks from left to right, or only those that have the column `named`."""
    wanted = [] if named is None else _called(columns, named)
    stamps = [each for each in columns if each.kind == Kind.STAMP]
    calendar = None if stamps else _calendar(columns)
    if calendar and (not wanted or wanted[0] in calendar.columns):
        return [calendar]

    chosen = (stamps or _times_in_numbers(columns)) + wanted
    clocks = _paired([each for each in columns if each in chosen], columns)
    stamped = [clock for clock in clocks if clock.main.kind == Kind.STAMP]
    if len(stamped) == 1:
        _add_finer_fields(stamped[0], columns)
        clocks = [each for each in clocks if each.main not in stamped[0].fields.values()]
    if wanted:
        return [clock for clock in clocks if set(clock.columns) & set(wanted)]
    return clocks


def _called(columns: list[Column], name: str) -> list[Column]:
    names = dict.fromkeys(each.name for each in columns)
    if (found := find_column(names, name)) is None:
        raise unknown_name("column", name, names)
    return [each for each in columns if each.name == found]


def _times_in_numbers(columns: list[Column]) -> list[Column]:
    if named := list(filter(_is_named_as_time, columns)):
        return named
    if unix_times := list(filter(_is_unix_time, columns)):
        return unix_times[:1]
    has_header = any(each.title for each in columns)
    if not has_header and _rises_evenly(columns[0]):
        return columns[:1]
    return []


def _is_named_as_time(column: Column) -> bool:
    if column.kind != Kind.NUMBER:
        return False
    if is_time_name(column.name):
        return True
    return not column.title and bool(time_unit_of(column.unit or ""))


def _is_unix_time(column: Column) -> bool:
    if column.kind != Kind.NUMBER or not TIME_WORD.search(column.key) or column.numbers is None:
        return False
    return unix_scale(np.nanmedian(column.numbers)) is not None


def _rises_evenly(column: Column) -> bool:
    if column.numbers is None:
        return False
    steps = np.diff(column.numbers)
    usual = np.median(steps) if len(steps) > 3 else 0.0
    if not usual > 0:
        return False
    is_usual = np.abs(steps / usual - 1) < 0.1
    return bool(is_usual.mean() > 0.9)


def _paired(chosen: list[Column], columns: list[Column]) -> list[Clock]:
    """A clock for each of the chosen columns, or one for a date and its time of day together."""
    clocks = []
    paired = set[Column]()
    for date, time in _possible_pairs(chosen, columns):
        are_free = date not in paired and time not in paired
        if date in chosen and are_free and _is_date_and_time(date, time):
            clocks.append(Clock(date, time))
            paired |= {date, time}
    clocks += [Clock(each) for each in chosen if each not in paired]
    return sorted(clocks, key=lambda clock: clock.position)


def _possible_pairs(chosen: list[Column], columns: list[Column]) -> Iterator[tuple[Column, Column]]:
    """A date takes the time of day next to it, on either side, or else the only one there is."""
    for left, right in pairwise(columns):
        yield left, right
        if left.kind == Kind.STAMP:
            yield right, left
    stamps = [each for each in chosen if each.kind == Kind.STAMP]
    if len(stamps) == 2:
        for date, time in permutations(stamps):
            if is_time_name(time.name) or not time.title:
                yield date, time


def _is_date_and_time(date: Column, time: Column) -> bool:
    if _is_named_as_time(time):  # A fraction of a day.
        is_time = time.numbers is not None and not (time.numbers > 1).any() and not time.unit
    else:
        is_time = date.kind == time.kind == Kind.STAMP and not has_dates(time)
    if not is_time:
        return False
    if date.kind != Kind.STAMP:  # A count of days.
        return has_whole_numbers(date)
    parts = dates.parts_of(date.cells.head(_SAMPLE_ROWS))
    return parts.has_dates and not parts.has_clocks


def has_dates(column: Column) -> bool:
    return dates.parts_of(column.cells.dropna().head(_SAMPLE_ROWS)).has_dates


def has_whole_numbers(column: Column) -> bool:
    return column.numbers is not None and not np.nansum(column.numbers % 1)


def _column_of(field: _Field, columns: list[Column], taken: Sequence[Column] = ()) -> Column | None:
    """The first that is not taken, and whose name and numbers fit the field."""
    for column in columns:
        is_free = column.kind == Kind.NUMBER and column not in taken
        if is_free and re.fullmatch(field.names, column.key) and _fits(field, column.numbers):
            return column
    return None


def _fits(field: _Field, numbers: Array | None) -> bool:
    if numbers is None:
        return False
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return False
    if field != _SECOND and (known % 1 != 0).any():
        return False
    if field == _HHMM:
        hours, minutes = np.divmod(known, 100)
        if (minutes > 59).any() or not (hours > 0).any():
            return False
    return field.least <= known.min() and known.max() <= field.most


def _calendar(columns: list[Column]) -> Clock | None:
    """The year, the month, the day and so on, each in a column of numbers."""
    year = _column_of(_YEAR, columns)
    if year is None:
        return None
    for day_fields in ([_MONTH, _DAY], [_DAY_OF_YEAR]):
        clock = Clock(year)
        for each in day_fields + _TIME_OF_DAY:
            column = _column_of(each, columns, taken=clock.columns)
            if column is None:
                break
            clock.fields[each] = column
        if len(clock.fields) >= len(day_fields):
            return clock
    return None


def _add_finer_fields(clock: Clock, columns: list[Column]) -> None:
    """Such as the hour beside a date, or the milliseconds beside a time, where times repeat."""
    finer = [_HHMM] if _column_of(_HHMM, columns) else _TIME_OF_DAY
    if clock.time_of_day or dates.parts_of(clock.main.cells.head(_SAMPLE_ROWS)).has_clocks:
        finer = [_MILLISECOND]
    for each in finer:
        so_far = pd.concat([part.cells.head(_SAMPLE_ROWS) for part in clock.columns], axis=1)
        if not so_far.duplicated().any():
            return
        column = _column_of(each, columns, taken=clock.columns)
        if column is None:
            return
        clock.fields[each] = column


def read_times(clock: Clock, options: Options) -> Times:
    main, time = clock.main, clock.time_of_day
    fields = {field: np.asarray(column.numbers) for field, column in clock.fields.items()}
    if _DAY in fields or _DAY_OF_YEAR in fields:
        midnights = _midnights(np.asarray(main.numbers), fields)
        return Times(midnights + _seconds_in(fields), dated=True)

    day_fraction = time.numbers if time and time.kind == Kind.NUMBER else None
    if main.kind != Kind.STAMP:
        if main.numbers is None:
            raise InputError(
                f"column {main.name!r} holds neither times nor numbers; name another with --time."
            )
        values = main.numbers if day_fraction is None else main.numbers + day_fraction
        return from_numbers(values, main.name, main.unit, options)

    cells = main.cells
    if time and day_fraction is None:
        cells = _dates_with_times(cells, time.cells)
    elif options.time_unit == "min" or _MINUTES_AND_SECONDS.fullmatch(main.unit or ""):
        # A fraction marks two fields as minutes and seconds.
        cells = cells.astype(str).str.replace(r"^(\d+:\d\d)$", r"\1.0", regex=True)
    stamps = dates.parse(cells, options.date_order)
    times = from_stamps(stamps, None if day_fraction is None else day_fraction * dates.DAY)
    times.seconds += _seconds_in(fields)
    return times


def _seconds_in(fields: dict[_Field, Array]) -> Array | float:
    """What the fields of the time of day add up to."""
    if _HHMM in fields:
        return 3600 * (fields[_HHMM] // 100) + 60 * (fields[_HHMM] % 100)
    return sum(field.seconds * values for field, values in fields.items())


def _midnights(years: Array, fields: dict[_Field, Array]) -> Array:
    """Of each row's day, in seconds since 1970."""
    days = pd.DataFrame({"year": years, "month": fields.get(_MONTH, 1), "day": fields.get(_DAY, 1)})
    since_1970 = pd.to_datetime(days, errors="coerce") - pd.Timestamp(0)
    further_days = fields.get(_DAY_OF_YEAR, 1) - 1
    return since_1970.dt.total_seconds().to_numpy() + further_days * dates.DAY


def _dates_with_times(days: pd.Series, times_of_day: pd.Series) -> pd.Series:
    """As one text for each row. A date holds until the next is given."""
    day_texts = days.ffill().astype(str).str.replace(r"[ T]00:00(:00)?$", "", regex=True)
    is_blank = days.isna() & times_of_day.isna()
    return (day_texts + " " + times_of_day.astype(str)).mask(is_blank)
