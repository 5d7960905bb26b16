"""Which columns tell the time, and what time they tell."""

import re

import numpy as np

from ..errors import InputError, unknown_name
from . import dates
from .cells import Kind
from .columns import Column
from .names import TIME_NAME
from .options import Options
from .quality import QUALITY_NAME
from .table import find_column
from .timeline import Times, from_numbers, from_stamps

# Of a lab table's several times, the one that counts.
_DRAWN = re.compile(r"sampl|drawn|taken|collect|entnahme|probe")
Clock = list[Column]  # A time column, or a date column and a time-of-day column.


def find_clocks(columns: list[Column], named: str | None) -> list[Clock]:
    """One for the whole table, or one for each tag."""
    chosen = [each for each in columns if each.kind == Kind.STAMP]
    chosen = chosen or list(filter(_is_named_as_time, columns)) or _unnamed_time(columns)
    wanted = [] if named is None else _called(columns, named)
    clocks: list[Clock] = []
    for column, following in zip(columns, [*columns[1:], None]):
        if column in chosen + wanted and not (clocks and column in clocks[-1]):
            paired = following is not None and _is_date_and_clock(column, following)
            clocks.append([column, following] if following and paired else [column])
    if wanted:
        return [clock for clock in clocks if set(clock) & set(wanted)]
    if len(clocks) < 2 or _one_for_each_tag(clocks, columns):
        return clocks
    drawn = [clock for clock in clocks if _DRAWN.search(clock[0].key)]
    return drawn[:1] or [max(clocks, key=lambda clock: bool(TIME_NAME.fullmatch(clock[0].key)))]


def _called(columns: list[Column], name: str) -> list[Column]:
    names = dict.fromkeys(each.name for each in columns)
    if (found := find_column(names, name)) is None:
        raise unknown_name("column", name, names)
    return [each for each in columns if each.name == found]


def _is_named_as_time(column: Column) -> bool:
    is_temperature = column.name == "T"
    return (
        column.kind == Kind.NUMBER and bool(TIME_NAME.fullmatch(column.key)) and not is_temperature
    )


def _unnamed_time(columns: list[Column]) -> list[Column]:
    """Without a header, a first column that rises in even steps."""
    if any(each.title for each in columns) or (values := columns[0].numbers) is None:
        return []
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) > 3 else 0.0
    return columns[:1] if usual > 0 and np.mean(np.abs(steps / usual - 1) < 0.1) > 0.9 else []


def _one_for_each_tag(clocks: list[Clock], columns: list[Column]) -> bool:
    values = [each.position for each in columns if not QUALITY_NAME.fullmatch(each.key)]
    ends = [*(clock[0].position for clock in clocks[1:]), np.inf]
    sizes = {sum(clock[-1].position < j < end for j in values) for clock, end in zip(clocks, ends)}
    return sizes == {1} or (len({clock[0].key for clock in clocks}) == 1 and 0 not in sizes)


def _is_date_and_clock(date: Column, clock: Column) -> bool:
    if _is_named_as_time(clock):  # A fraction of a day.
        return clock.numbers is not None and not (clock.numbers > 1).any()
    return (
        date.kind == clock.kind == Kind.STAMP
        and not np.nansum(dates.parse(date.cells.head(1), "dmy").clock)
        and not np.isfinite(dates.parse(clock.cells.head(50), "dmy").day).any()
    )


def index_name(clock: Clock) -> str:
    """The column's own, unless that names a unit: the index is in seconds."""
    title = clock[-1].title
    names_unit = re.search(r"(?i)(?:^|[ _/])(?:ms|min|h|hr|hour|d|day|minute)s?$", title)
    return title if title and not names_unit else "time"


def read_times(clock: Clock, options: Options) -> Times:
    first, last, cells = clock[0], clock[-1], clock[0].cells
    fraction = last.numbers if last is not first and last.kind == Kind.NUMBER else None
    if first.kind != Kind.STAMP:
        if first.numbers is None:
            raise InputError(
                f"column {first.name!r} holds neither times nor numbers; name another with --time."
            )
        values = first.numbers if fraction is None else first.numbers + fraction
        return from_numbers(values, first.name, first.unit, options)
    if last is not first and fraction is None:
        days = cells.ffill().astype(str).str.replace(r"[ T]00:00(:00)?$", "", regex=True)
        cells = days + " " + last.cells.astype(str)
    elif options.time_unit == "min" or re.fullmatch(r"m+(in)?:s+(ec)?", first.unit or ""):
        # A fraction marks two fields as minutes and seconds.
        cells = cells.astype(str).str.replace(r"^(\d+:\d\d)$", r"\1.0", regex=True)
    stamps = dates.parse(cells, options.date_order)
    return from_stamps(stamps, None if fraction is None else fraction * dates.DAY)
