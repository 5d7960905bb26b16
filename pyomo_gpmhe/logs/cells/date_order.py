"""Whether a column's dates have the day, the month or the year first."""

import re

import numpy as np

from ..._compiled import Array
from ...errors import InputError
from ..options import DATE_ORDERS
from .days import DAY, midnight, readings_of

_LEAST_SHARE_VALID = 0.98  # Of a column's dates, under one order. One more may be wrong.
_LONGEST_MIDNIGHT_STEP = 3  # In usual steps, for a log to count as running through midnight.
_DOTTED = re.compile(r"\d\. ?\d+\. ?\d")  # As in 03.04.2026.


def midnights(texts: list[str], codes: np.ndarray, clock: Array, given_order: str | None) -> Array:
    """When each cell's day starts, under the one order that fits the column; NaN without a date.

    Cell i has the date `texts[codes[i]]` and the time of day `clock[i]`.
    """

    def first_text(is_wanted: np.ndarray) -> str:
        return texts[codes[is_wanted.argmax()]]

    readings = [readings_of(text) for text in texts]
    is_date = np.array([bool(each) for each in readings], dtype=bool)[codes]
    days = {}  # Under each order that is still in question.
    for order in [given_order] if given_order else DATE_ORDERS:
        days[order] = np.array([midnight(each.get(order)) for each in readings])[codes]

    valid = {order: int(np.isfinite(day).sum()) for order, day in days.items()}
    best = max(valid, key=lambda order: valid[order])
    if valid[best] < _LEAST_SHARE_VALID * is_date.sum() - 1:
        wrong = first_text(is_date & np.isnan(days[best]))
        raise InputError(
            f"the date {wrong!r} does not fit the order of day and month in the others; check "
            "--date-order, or spell all dates one way."
        )
    days = {order: day for order, day in days.items() if valid[order] == valid[best]}
    if _all_agree(days):
        return days[best]

    times = {order: _distinct_times(day, clock) for order, day in days.items()}
    # The year is rarely first if it has two digits, so that has to be the better reading.
    if "ymd" in times and not _spans_least_time("ymd", times):
        del days["ymd"], times["ymd"]
    first_reading = next(iter(days.values()))
    if _all_agree(days):
        return first_reading

    example = first_text(np.isfinite(first_reading))
    return days[_break_tie(times, example)]


def _all_agree(days: dict[str, Array]) -> bool:
    first, *others = days.values()
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def _distinct_times(day: Array, clock: Array) -> Array:
    seconds = day + np.nan_to_num(clock)
    return np.unique(seconds[np.isfinite(day)])


def _spans_least_time(order: str, times: dict[str, Array]) -> bool:
    span = np.ptp(times[order])
    return all(span < np.ptp(times[other]) for other in times if other != order)


def _break_tie(times: dict[str, Array], example: str) -> str:
    """One of the orders that fit equally many dates. `example` is the first of those dates."""
    # The right order runs on through midnight, where a wrong one jumps by a month or a year.
    smooth = [order for order in times if _runs_through_midnight(times[order])]
    if len(smooth) == 1:
        return smooth[0]
    if "dmy" in times and "ymd" not in times and _DOTTED.search(example):
        return "dmy"  # Nobody writes the month first with dots.
    raise InputError(
        f"the date {example!r} could have the day or the month first; say which with "
        f"--date-order {' or '.join(times)}."
    )


def _runs_through_midnight(times: Array) -> bool:
    steps = np.diff(times)
    into_new_day = steps[np.diff(times // DAY) > 0]
    if not len(into_new_day):
        return False
    longest = min(_LONGEST_MIDNIGHT_STEP * np.median(steps), DAY / 2)
    return bool(into_new_day.min() <= longest)
