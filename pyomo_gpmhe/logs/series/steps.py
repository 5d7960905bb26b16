"""Times that a file gives as a first one and a step, above the table."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Cell
from ..cells import dates
from ..cells.kinds import Kind, Row, kind_of, text_of
from ..cells.timeline import Times, from_stamps, time_unit_of
from ..layout.columns import Column
from ..options import TIME_UNITS, Findings, Options
from ..units import split_unit

# The labels of settings.
_STEP = re.compile(
    r"delta ?[xt]|d ?t|(?:x|time) ?(?:step|increment)|increment|abtast(?:zeit|intervall)"
    r"|(?:(?:sampl|log|scan|record|stor|meas|acq|time)\w* ?)?(?:intervall?|period)|sampl\w+ ?time"
)
_RATE = re.compile(r"(?:sampl|log|scan|record|acq|data)\w* ?(?:rate|freq\w*)|abtastrate")
_ORIGIN = re.compile(r"[xt] ?0")
_START = re.compile(
    r"(?:\w+ )?(?:start|begin|first|trigger)\w*(?: .*)?|t ?0|date.*|time|datum|zeit"
)

_STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d")
_QUANTITY = re.compile(r"(?P<number>[-+]?[\d.,]+(?:e[-+]?\d+)?) ?(?P<unit>\D*)", re.IGNORECASE)
_HERTZ = {"": 1.0, "hz": 1.0, "s/s": 1.0, "1/s": 1.0, "sps": 1.0, "khz": 1e3}


class _Setting(NamedTuple):
    value: Cell
    unit: str  # From beside the label or the value. It may be empty.


def times_from_step(
    times: Times | None,
    columns: list[Column],
    preamble: list[Row],
    options: Options,
    findings: Findings,
) -> tuple[Times | None, list[Column]]:
    """The rows' times, and the columns that are left for values.

    Both come back as they were, unless there are no times or only the first. A column that turns
    out to hold the times is taken from the others.
    """
    row_count = len(columns[0].cells)
    has_only_first = times is not None and row_count > 2 and np.isnan(times.seconds[1:]).all()
    if times and not has_only_first:
        return times, columns
    stated_step = _stated_step(preamble)
    step = options.sample_time or stated_step
    if not step or not (times or stated_step):
        return times, columns

    if not times and stated_step:
        own_times = _numbers_rising_by(stated_step, columns[0])
        if own_times is not None:
            return Times(own_times, dated=False), columns[1:]

    is_data = np.any([each.cells.notna() for each in columns], axis=0)
    elapsed = np.where(is_data, step * (np.cumsum(is_data) - 1), np.nan)
    start = times or _stated_start(preamble, options)
    if columns[0].cells.isna().all():  # Where the times would be.
        columns = columns[1:]
    if not options.sample_time:
        findings.warnings.append(
            f"The rows have no times, so they were put {step:g} s apart, as the lines above the "
            "table say; if that is wrong, give --sample-time."
        )
    return replace(start, seconds=np.round(start.seconds[0] + elapsed, 9)), columns


def _numbers_rising_by(step: float, column: Column) -> Array | None:
    """The column's numbers, if they rise by this step and do not just count the rows."""
    numbers = column.numbers
    if numbers is None:
        return None
    steps = np.diff(numbers)
    if not np.isfinite(steps).any():
        return None
    counts_rows = step == 1 and numbers[0] == 1
    has_that_step = np.isclose(np.nanmedian(steps), step, rtol=0.01)
    return numbers if has_that_step and not counts_rows else None


def _stated_step(preamble: list[Row]) -> float | None:
    """In seconds. A "rate" may be a frequency or a time."""
    for label in (_STEP, _RATE):
        for setting in _settings(preamble, label):
            number, unit = _quantity(setting)
            if not number > 0:
                continue
            if label is _RATE and unit in _HERTZ:
                return 1 / (number * _HERTZ[unit])
            if time_unit := time_unit_of(unit or "s"):
                return number * TIME_UNITS[time_unit]
    return None


def _stated_start(preamble: list[Row], options: Options) -> Times:
    """The time of the first row: a number, a date with its time of day, or else zero."""
    for setting in _settings(preamble, _ORIGIN):
        if kind_of(setting.value) == Kind.NUMBER:
            origin, _ = _quantity(setting)
            return Times(np.array([origin]), dated=False)

    days, times_of_day = [], []
    for setting in _settings(preamble, _START):
        if kind_of(setting.value) == Kind.STAMP:
            stamp = pd.Series([setting.value])
            if dates.parts_of(stamp).has_dates:
                days.append(stamp)
            else:
                times_of_day.append(stamp)
    if not days:
        return Times(np.zeros(1), dated=False)

    start = dates.parse(days[0], options.date_order)
    if dates.parts_of(days[0]).has_clocks or not times_of_day:
        return from_stamps(start)
    return from_stamps(start, dates.parse(times_of_day[0], None).clock)


def _settings(preamble: list[Row], label: re.Pattern) -> Iterator[_Setting]:
    """Each setting with such a label. Its value follows in the label's own cell, in the next one,
    or in the one below."""
    for row, row_below in zip(preamble, [*preamble[1:], []]):
        for j, cell in enumerate(row):
            if kind_of(cell) != Kind.TEXT:
                continue
            text = text_of(cell).lstrip("#% ")
            name, *in_own_cell = re.split(r"\s*[:=]\s*", text, maxsplit=1)
            name, unit = split_unit(name)
            if not label.fullmatch(name.lower().replace("_", " ")):
                continue
            beside = [each for each in in_own_cell + row[j + 1 :] if each != ""]
            below = row_below[j : j + 1]
            if setting := _setting_in(beside, unit) or _setting_in(below, unit):
                yield setting


def _setting_in(cells: list[Cell], unit: str | None) -> _Setting | None:
    """The first cell, if it is a number or a time. Unless `unit` is known, the next may give it."""
    if not cells:
        return None
    value = cells[0]
    if not _STARTS_AS_NUMBER.match(text_of(value)) and kind_of(value) != Kind.STAMP:
        return None
    if not unit and len(cells) > 1 and kind_of(cells[1]) == Kind.TEXT:
        unit = text_of(cells[1])
    return _Setting(value, unit or "")


def _quantity(setting: _Setting) -> tuple[float, str]:
    """The number, or NaN, and its unit in lower case. A time like 00:00:10 is in seconds."""
    value, unit = setting
    if kind_of(value) == Kind.STAMP:
        stamp = pd.Series([value])
        if dates.parts_of(stamp).has_dates:
            return np.nan, "s"
        return float(dates.parse(stamp, None).clock[0]), "s"

    number = np.nan
    if match := _QUANTITY.fullmatch(text_of(value)):
        number = float(pd.to_numeric(match["number"].replace(",", "."), errors="coerce"))
        unit = match["unit"] or unit
    return number, unit.lower().strip(" .")
