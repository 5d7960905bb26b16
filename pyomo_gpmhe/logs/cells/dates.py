"""Cells as dates and times of day, however they are spelt."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute

from ..._compiled import Array
from ..._types import Cell
from .date_order import midnights
from .days import DAY, midnight, readings_of
from .time_of_day import HOUR, clock_alone, is_date_alone, split_cell

EXCEL_EPOCH = -25569 * DAY  # Excel's day 0, the 30th of December 1899, in seconds since 1970.
_FIRST_SERIAL, _LAST_SERIAL = 20_000, 80_000  # Excel's numbers for days in 1954 and 2119.
_LONGEST_STAMP = 60  # Characters.
_MANY_CELLS = 2000  # In a column that counts as long.
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+")  # 2026-03-12 22:00:00, with no zone.


@dataclass
class Stamps:
    """In seconds; NaN where a cell does not have that part."""

    day: Array  # Of its midnight, since 1970.
    clock: Array
    offset: Array  # From UTC.
    cycle: float = DAY  # After which a clock without a date starts again.


class Parts(NamedTuple):
    """What the stamps of a column tell."""

    has_dates: bool  # Most of them.
    has_clocks: bool  # Any of them, other than midnight.


class _SplitColumn(NamedTuple):
    date_texts: list[str]  # Each once.
    codes: np.ndarray  # For each cell, which of those it has.
    clock: Array
    offset: Array
    is_short: bool  # The clocks are minutes:seconds.


def is_stamp(cell: object) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    if isinstance(cell, (date, time, timedelta)):
        return True
    if not isinstance(cell, str) or len(cell) > _LONGEST_STAMP or cell.strip().isdigit():
        return False

    split = split_cell(cell)
    if not split.date_text:
        return not math.isnan(split.clock)
    days = readings_of(split.date_text).values()
    return any(not math.isnan(midnight(day)) for day in days)


def parts_of(cells: pd.Series) -> Parts:
    stamps = [split_cell(cell) for cell in cells.dropna().unique() if is_stamp(cell)]
    dated = sum(bool(stamp.date_text) for stamp in stamps)
    return Parts(
        has_dates=2 * dated > len(stamps),
        has_clocks=any(stamp.clock > 0 for stamp in stamps),
    )


def parse(column: pd.Series, order: str | None) -> Stamps:
    """`order` is that of day, month and year. If it is None, the dates themselves must tell it."""
    if split := _split_at_space(column):
        return _stamps_of(split, order)

    codes, cells = pd.factorize(column)
    distinct = _parse_plain_iso(cells) or _parse_any(cells.tolist(), order)

    def for_each_row(part: Array) -> Array:
        return np.append(part, np.nan)[codes]  # An empty cell has the code −1.

    return Stamps(
        day=for_each_row(distinct.day),
        clock=for_each_row(distinct.clock),
        offset=for_each_row(distinct.offset),
        cycle=distinct.cycle,
    )


def _split_at_space(column: pd.Series) -> _SplitColumn | None:
    """A long log has few dates and few times of day, so each is parsed once.

    Returns None unless every cell is a date, a space and a time of day.
    """
    if len(column) < _MANY_CELLS or pd.api.types.infer_dtype(column, skipna=False) != "string":
        return None
    halves = compute.split_pattern(pyarrow.array(column, from_pandas=True), " ", max_splits=1)
    if halves.null_count or compute.min(compute.list_value_length(halves)).as_py() < 2:
        return None

    date_codes, date_texts = pd.factorize(compute.list_element(halves, 0).to_pandas())
    clock_codes, clock_texts = pd.factorize(compute.list_element(halves, 1).to_pandas())
    if len(clock_texts) > len(column) / 2 or not all(map(is_date_alone, date_texts.tolist())):
        return None

    clocks = []
    for text in clock_texts.tolist():
        split = clock_alone(text)
        if split is None:
            return None
        clocks.append(split)
    return _SplitColumn(
        date_texts=date_texts.tolist(),
        codes=date_codes,
        clock=np.array([each.clock for each in clocks], float)[clock_codes],
        offset=np.array([each.offset for each in clocks], float)[clock_codes],
        is_short=any(each.is_short for each in clocks),
    )


def _parse_plain_iso(cells: pd.Index) -> Stamps | None:
    """The usual case, at pandas' speed; None for any other."""
    if not len(cells):
        return None
    if not isinstance(cells[0], datetime) and not _PLAIN_ISO.fullmatch(str(cells[0])):
        return None
    try:
        stamps = pd.to_datetime(cells, format="ISO8601")
    except (ValueError, TypeError):
        return None
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.tz:
        return None

    days, microseconds = np.divmod(stamps.as_unit("us").asi8, int(DAY * 1e6))
    return Stamps(day=days * DAY, clock=microseconds / 1e6, offset=np.full(len(days), np.nan))


def _parse_any(cells: list[Cell], order: str | None) -> Stamps:
    date_texts, clocks, offsets = [], [], []
    is_short = False
    for split in map(split_cell, cells):
        date_texts.append(split.date_text)
        clocks.append(split.clock)
        offsets.append(split.offset)
        is_short |= split.is_short

    codes, distinct_texts = pd.factorize(np.array(date_texts, object))
    column = _SplitColumn(
        date_texts=distinct_texts.tolist(),
        codes=codes,
        clock=np.array(clocks, float),
        offset=np.array(offsets, float),
        is_short=is_short,
    )
    stamps = _stamps_of(column, order)

    for i, cell in enumerate(cells):
        has_lost_date_format = isinstance(cell, float) and _FIRST_SERIAL < cell < _LAST_SERIAL
        if has_lost_date_format:
            stamps.day[i], stamps.clock[i] = divmod(EXCEL_EPOCH + cell * DAY, DAY)
    return stamps


def _stamps_of(split: _SplitColumn, order: str | None) -> Stamps:
    day = midnights(split.date_texts, split.codes, split.clock, order)

    # A clock beside text that is no date, as in a remark, is not the row's time.
    has_text = np.array([text != "" for text in split.date_texts], dtype=bool)[split.codes]
    clock = np.where(np.isnan(day) & has_text, np.nan, split.clock)
    return Stamps(day, clock, split.offset, cycle=HOUR if split.is_short else DAY)
