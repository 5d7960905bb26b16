"""A table's time column as seconds, and seconds as an index."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ..names import TIME_NAME
from ..options import TIME_UNITS, Options
from ..table import name_key
from .dates import EXCEL_EPOCH, Stamps
from .days import DAY

_UNIT_SPELLINGS = {
    "ms": "ms|msec|milli.*",
    "s": "s|secs?|seconds?|sek",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|std",
    "d": "d|days?",
}
_DATE_FORMAT = re.compile("yy|hh|date")  # In place of a unit, as in "Time [yyyymmdd]".
_NAME_FOR_DATES = re.compile("dat|excel|fecha")

# Numbers that could be dates.
_FIRST_SERIAL, _LAST_SERIAL = 25_000, 75_000  # Excel's, for days in 1968 and 2105.
_FIRST_UNIX, _LAST_UNIX = 6e8, 4e9  # Seconds from 1970 to 1989 and to 2096.
_FORMAT_BY_DIGITS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}

_EXCEL_ERROR = 0.0051  # Seconds, by which a time that was a fraction of a day may be off.
_SHORTEST_ROUNDED_STEP = 5  # Seconds between rows, if half a second may be rounded away.
_LONGEST_WRAP = 5  # In usual steps: how far a clock may have run on when it starts again.


@dataclass
class Times:
    seconds: Array  # NaN where a row has no time.
    dated: bool  # Since 1970, not elapsed.
    # If it is set, `seconds` are UTC. Otherwise they are as on the wall clock.
    zone: tzinfo | str | None = None


def from_stamps(stamps: Stamps, clock: Array | None = None) -> Times:
    """`clock` is from a column of its own, beside the date's."""
    if not np.isfinite(stamps.day).any():
        return Times(_unwrapped(stamps.clock, stamps.cycle), dated=False)
    if clock is None:
        clock = np.nan_to_num(stamps.clock)
    seconds = _without_rounding_error(stamps.day + clock)

    offsets = np.unique(stamps.offset[np.isfinite(seconds)])
    if not np.isfinite(offsets).any():
        return Times(seconds, dated=True)
    if np.isnan(offsets).any():
        raise InputError("some times have a UTC offset and some have none; spell them all one way.")
    zone = timezone(timedelta(seconds=offsets[0])) if len(offsets) == 1 else timezone.utc
    return Times(seconds - stamps.offset, dated=True, zone=zone)


def _unwrapped(clock: Array, cycle: float) -> Array:
    """A clock without a date starts again after each cycle. Makes it run on, in place."""
    known = np.isfinite(clock)
    steps = np.diff(clock[known])
    if len(steps) and clock[known].max() < cycle:
        jumps = np.abs(steps)
        longest = max(_LONGEST_WRAP * np.median(jumps), cycle / 24)
        is_wrap = (jumps > cycle / 2) & (cycle - jumps <= longest)
        # A wrap jumps back, unless the newest row is first.
        cycles_ahead = np.cumsum(np.sign(steps) * is_wrap)
        clock[known] -= cycle * np.r_[0, cycles_ahead]
    return _without_rounding_error(clock)


def _without_rounding_error(seconds: Array, reach: float = _EXCEL_ERROR) -> Array:
    """Whole seconds, if all are within `reach` of one, and not all of the same one.

    Excel keeps times as fractions of a day, and they come back a few milliseconds off.
    """
    whole = np.round(seconds)
    if (np.abs(seconds - whole) > reach).any():
        return seconds
    still_differ = np.nanmax(whole, initial=-np.inf) > np.nanmin(whole, initial=np.inf)
    return whole if still_differ else seconds


def time_unit_of(spelt: str) -> str | None:
    """The key of `TIME_UNITS` that a word in lower case means."""
    for unit, spellings in _UNIT_SPELLINGS.items():
        if re.fullmatch(spellings, spelt):
            return unit
    return None


def unix_scale(value: float) -> float | None:
    """The seconds in one unit, if the value could be a time since 1970."""
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if _FIRST_UNIX < value * scale < _LAST_UNIX:
            return scale
    return None


def from_numbers(values: Array, name: str, unit: str | None, options: Options) -> Times:
    """Numbers may be Excel's dates, dates like 20260312, times since 1970, or elapsed times."""
    unit = options.time_unit or _stated_unit(name, unit)
    known = values[np.isfinite(values)]
    if not len(known):
        return Times(values, dated=False)
    middle = np.median(known)
    steps = np.diff(np.unique(known))
    step = float(np.median(steps)) if len(steps) else 1.0

    if unit == "excel" or (unit is None and _are_excel_dates(name, middle, step)):
        return _from_excel_dates(values, step)
    if unit is None and (times := _from_digits_of_dates(values, middle)):
        return times

    scale = unix_scale(middle)
    if scale and (unit is None or scale == TIME_UNITS[unit]):
        return Times(values * scale, dated=True, zone=timezone.utc)
    if unit is None or unit == "s":
        return Times(values, dated=False)
    return Times(np.round(values * TIME_UNITS[unit], 6), dated=False)


def _stated_unit(name: str, unit: str | None) -> str | None:
    """The unit of time that a column has, or else that is in its name: "time_h", or "Minutes"."""
    key = name_key(name)
    if not unit and (match := TIME_NAME.fullmatch(key)):
        unit = match["unit"]
    spelt = (unit or key).lower()

    time_unit = time_unit_of(spelt)
    is_no_unit = spelt in (key, "utc", "local", "-") or _DATE_FORMAT.search(spelt)
    if time_unit is None and not is_no_unit:
        raise InputError(
            f"the unit {spelt!r} of column {name!r} is not one of time; give --time-unit."
        )
    return time_unit


def _are_excel_dates(name: str, middle: float, step: float) -> bool:
    if not _FIRST_SERIAL < middle < _LAST_SERIAL:
        return False
    if _NAME_FOR_DATES.search(name_key(name)):
        return True
    if step >= 1:
        return False
    # A minute is 0.000694… days, but a step like 0.25 suits days as well as seconds.
    if abs(step - round(step, 3)) < 1e-9:
        raise InputError(
            f"column {name!r} could hold Excel dates or seconds; give --time-unit excel or s."
        )
    return True


def _from_excel_dates(days: Array, step: float) -> Times:
    known = days[np.isfinite(days)]
    has_few_decimals = np.abs(known - known.round(6)).max() < 1e-9  # 1e-6 days are 0.09 s.
    is_coarse = has_few_decimals and step * DAY > _SHORTEST_ROUNDED_STEP

    seconds = np.round(EXCEL_EPOCH + days * DAY, 3)
    reach = 0.5 if is_coarse else _EXCEL_ERROR
    return Times(_without_rounding_error(seconds, reach), dated=True)


def _from_digits_of_dates(values: Array, middle: float) -> Times | None:
    """None unless all are like 20260312, 202603122200 or 20260312220000."""
    for digits, form in _FORMAT_BY_DIGITS.items():
        millennia = middle / 10 ** (digits - 1)
        if 1.97 < millennia < 2.1:
            texts = pd.Series(values).map("{:.0f}".format)
            stamps = pd.to_datetime(texts, format=form, errors="coerce")
            if stamps.notna().sum() == np.isfinite(values).sum():
                since_1970 = stamps - pd.Timestamp(0)
                return Times(since_1970.dt.total_seconds().to_numpy(), dated=True)
    return None


def localised(seconds: Array, zone: str) -> Array:
    """One series' wall-clock times as UTC. Of an hour that comes twice, the later rows of the
    file are the later hour, or the earlier rows if it runs backwards."""
    runs_backwards = np.sign(np.diff(seconds)).sum() < 0
    if runs_backwards:
        return localised(seconds[::-1], zone)[::-1]

    wall = pd.Series(seconds)
    was_reached_before = wall <= wall.cummax().shift()
    steps_back = pd.Series(np.diff(seconds, prepend=-np.inf) < 0)
    has_stepped_back_today = steps_back.groupby(seconds // DAY).cummax()
    is_second_time = (was_reached_before | has_stepped_back_today).to_numpy()

    index = make_index(Times(seconds, dated=True), "")
    index = index.tz_localize(zone, ambiguous=~is_second_time, nonexistent="NaT")
    if index.hasnans:
        moment = pd.Timestamp(seconds[index.isna().argmax()], unit="s")
        raise InputError(
            f"{moment} does not exist in {zone}, where the clocks skip it; check --timezone."
        )
    return index.as_unit("us").asi8 / 1e6


def make_index(times: Times, name: str) -> pd.Index:
    if not times.dated:
        return pd.Index(times.seconds, name=name)
    is_missing = np.isnan(times.seconds)  # As a whole number, NaN differs between processors.
    microseconds = np.round(np.where(is_missing, 0.0, times.seconds) * 1e6).astype("int64")
    moments = microseconds.view("datetime64[us]")
    moments[is_missing] = np.datetime64("NaT")
    index = pd.DatetimeIndex(moments, name=name)
    return index.tz_localize("UTC").tz_convert(times.zone) if times.zone else index
