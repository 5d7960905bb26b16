"""Which columns together tell a time, and what time they tell."""

import re
from dataclasses import dataclass, field
from itertools import permutations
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


class _Field(NamedTuple):
    names: str
    least: float
    most: float
    seconds: float = 0.0


_YEAR = _Field("year|yr|yy|yyyy|jahr|année|año|年", 1900, 2200)
_MONTH = _Field("month|mon?|mm|monat|mois|mes|月", 1, 12)
_DAY = _Field("day|dd|dy|tag|jour|d[ií]a|日", 1, 31)
_DAY_OF_YEAR = _Field("doy|day[ _]?of[ _]?year|j(?:ulian[ _]?)?day|day", 1, 366)
_HOUR = _Field("hours?|hr|hh|stunde|heure|hora|时", 0, 24, 3600)
_MINUTE = _Field("minutes?|min|mm|mn|分", 0, 59, 60)
_HHMM = _Field("time|hhmm|uhrzeit", 0, 2400)
_SECOND = _Field("seconds?|sec|ss|sekunde|秒", 0, 60, 1)
_MILLISECOND = _Field("milli\\w*|msec|ms", 0, 999, 1e-3)


@dataclass
class Clock:
    main: Column  # The whole time, the date, or the year.
    time_of_day: Column | None = None
    fields: dict[_Field, Column] = field(default_factory=dict)

    @property
    def columns(self) -> list[Column]:
        return [self.main, *filter(None, [self.time_of_day]), *self.fields.values()]

    @property
    def first(self) -> int:
        return min(each.position for each in self.columns)

    @property
    def index_name(self) -> str:
        """The column's own, unless that names a unit: the index is in seconds."""
        title = (self.time_of_day or self.main).title
        names_unit = re.search(r"(?i)(?:^|[ _/])(?:ms|min|h|hr|hour|d|day|minute)s?$", title)
        return title if title and not names_unit and not self.fields else "time"


def find_clocks(columns: list[Column], named: str | None) -> list[Clock]:
    """From left to right. With a name, those that it is part of."""
    wanted = [] if named is None else _called(columns, named)
    stamps = [each for each in columns if each.kind == Kind.STAMP]
    calendar = [] if stamps else _calendar(columns)
    if calendar and (not wanted or wanted[0] in calendar[0].columns):
        return calendar
    chosen = stamps or list(filter(_is_named_as_time, columns))
    chosen = chosen or list(filter(_is_unix_time, columns))[:1] or _unnamed_time(columns)
    clocks = _paired([each for each in columns if each in chosen + wanted], columns)
    if len(dated := [clock for clock in clocks if clock.main.kind == Kind.STAMP]) == 1:
        _add_finer_fields(dated[0], columns)
        clocks = [each for each in clocks if each.main not in dated[0].fields.values()]
    return [clock for clock in clocks if not wanted or set(clock.columns) & set(wanted)]


def _called(columns: list[Column], name: str) -> list[Column]:
    names = dict.fromkeys(each.name for each in columns)
    if (found := find_column(names, name)) is None:
        raise unknown_name("column", name, names)
    return [each for each in columns if each.name == found]


def _is_named_as_time(column: Column) -> bool:
    if column.kind != Kind.NUMBER:
        return False
    return is_time_name(column.name) or not column.title and bool(time_unit_of(column.unit or ""))


def _is_unix_time(column: Column) -> bool:
    if column.kind != Kind.NUMBER or not TIME_WORD.search(column.key) or column.numbers is None:
        return False
    return unix_scale(np.nanmedian(column.numbers)) is not None


def _unnamed_time(columns: list[Column]) -> list[Column]:
    """Without a header, a first column that rises in even steps."""
    if any(each.title for each in columns) or (values := columns[0].numbers) is None:
        return []
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) > 3 else 0.0
    return columns[:1] if usual > 0 and np.mean(np.abs(steps / usual - 1) < 0.1) > 0.9 else []


def _paired(chosen: list[Column], columns: list[Column]) -> list[Clock]:
    """A date takes the time of day next to it, on either side, or else the only one there is."""
    neighbours = []
    for left, right in zip(columns, columns[1:]):
        neighbours += [(left, right), (right, left)] if left.kind == Kind.STAMP else [(left, right)]
    stamps = [each for each in chosen if each.kind == Kind.STAMP]
    apart = list(permutations(stamps)) if len(stamps) == 2 else []
    apart = [(date, time) for date, time in apart if is_time_name(time.name) or not time.title]
    clocks, paired = [], set[Column]()
    for date, time in neighbours + apart:
        if date in chosen and not {date, time} & paired and _is_date_and_time(date, time):
            clocks.append(Clock(date, time))
            paired |= {date, time}
    clocks += [Clock(each) for each in chosen if each not in paired]
    return sorted(clocks, key=lambda clock: clock.first)


def _is_date_and_time(date: Column, time: Column) -> bool:
    if _is_named_as_time(time):  # A fraction of a day.
        is_time = time.numbers is not None and not (time.numbers > 1).any() and not time.unit
    else:
        is_time = date.kind == time.kind == Kind.STAMP and not has_dates(time)
    if not is_time:
        return False
    if date.kind != Kind.STAMP:
        return date.numbers is not None and not np.nansum(date.numbers % 1)
    return dates.parts_of(date.cells.head(_SAMPLE_ROWS)) == (True, False)


def has_dates(column: Column) -> bool:
    return dates.parts_of(column.cells.dropna().head(_SAMPLE_ROWS))[0]


def _field(field: _Field, columns: list[Column], clock: Clock | None = None) -> Column | None:
    for column in columns:
        is_free = column.kind == Kind.NUMBER and not (clock and column in clock.columns)
        if is_free and re.fullmatch(field.names, column.key):
            values = np.array([]) if column.numbers is None else column.numbers
            values = values[np.isfinite(values)]
            is_whole = field == _SECOND or (values % 1 == 0).all()
            if field == _HHMM and ((values % 100 > 59).any() or not (values > 99).any()):
                continue
            if len(values) and is_whole and field.least <= min(values) <= max(values) <= field.most:
                return column
    return None


def _calendar(columns: list[Column]) -> list[Clock]:
    """The year, the month, the day and so on, each in a column of numbers."""
    if (year := _field(_YEAR, columns)) is None:
        return []
    for day_fields in ([_MONTH, _DAY], [_DAY_OF_YEAR]):
        clock = Clock(year)
        for each in [*day_fields, _HOUR, _MINUTE, _SECOND, _MILLISECOND]:
            if (column := _field(each, columns, clock)) is None:
                break
            clock.fields[each] = column
        if len(clock.fields) >= len(day_fields):
            return [clock]
    return []


def _add_finer_fields(clock: Clock, columns: list[Column]) -> None:
    """Such as the hour beside a date, or the milliseconds beside a time, where times repeat."""
    has_clock = clock.time_of_day or dates.parts_of(clock.main.cells.head(_SAMPLE_ROWS))[1]
    finer = [_HHMM] if _field(_HHMM, columns) else [_HOUR, _MINUTE, _SECOND, _MILLISECOND]
    for each in [_MILLISECOND] if has_clock else finer:
        so_far = pd.concat([part.cells.head(_SAMPLE_ROWS) for part in clock.columns], axis=1)
        if not so_far.duplicated().any() or (column := _field(each, columns, clock)) is None:
            return
        clock.fields[each] = column


def read_times(clock: Clock, options: Options) -> Times:
    main, time, cells = clock.main, clock.time_of_day, clock.main.cells
    fields = {field: np.asarray(column.numbers) for field, column in clock.fields.items()}
    finer = sum(field.seconds * values for field, values in fields.items())
    if _HHMM in fields:
        finer = 3600 * (fields[_HHMM] // 100) + 60 * (fields[_HHMM] % 100)
    if _DAY in fields or _DAY_OF_YEAR in fields:
        return Times(_midnights(np.asarray(main.numbers), fields) + finer, True)
    fraction = time.numbers if time and time.kind == Kind.NUMBER else None
    if main.kind != Kind.STAMP:
        if main.numbers is None:
            raise InputError(
                f"column {main.name!r} holds neither times nor numbers; name another with --time."
            )
        values = main.numbers if fraction is None else main.numbers + fraction
        return from_numbers(values, main.name, main.unit, options)
    if time and fraction is None:
        days = cells.ffill().astype(str).str.replace(r"[ T]00:00(:00)?$", "", regex=True)
        is_blank = cells.isna() & time.cells.isna()
        cells = (days + " " + time.cells.astype(str)).mask(is_blank)
    elif options.time_unit == "min" or re.fullmatch(r"m+(in)?:s+(ec)?", main.unit or ""):
        # A fraction marks two fields as minutes and seconds.
        cells = cells.astype(str).str.replace(r"^(\d+:\d\d)$", r"\1.0", regex=True)
    stamps = dates.parse(cells, options.date_order)
    times = from_stamps(stamps, None if fraction is None else fraction * dates.DAY)
    times.seconds += finer
    return times


def _midnights(years: Array, fields: dict[_Field, Array]) -> Array:
    days = {"year": years, "month": fields.get(_MONTH, 1), "day": fields.get(_DAY, 1)}
    since_1970 = pd.to_datetime(pd.DataFrame(days), errors="coerce") - pd.Timestamp(0)
    return since_1970.dt.total_seconds().to_numpy() + (fields.get(_DAY_OF_YEAR, 1) - 1) * dates.DAY
