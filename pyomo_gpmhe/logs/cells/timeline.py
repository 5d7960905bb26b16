"""A table's time column as seconds, and seconds as an index."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Cell
from ...errors import InputError
from ..names import TIME_NAME
from ..options import TIME_UNITS, Options
from ..table import name_key
from . import dates
from .dates import DAY, EXCEL_EPOCH

_SPELLINGS = {
    "ms|msec|milli.*": "ms",
    "s|secs?|seconds?|sek": "s",
    "mins?|minutes?": "min",
    "h|hrs?|hours?|std": "h",
    "d|days?": "d",
}


@dataclass
class Times:
    seconds: Array  # NaN where a row has no time.
    dated: bool  # Since 1970, not elapsed.
    # If it is set, `seconds` are UTC. Otherwise they are as on the wall clock.
    zone: tzinfo | str | None = None


def from_stamps(stamps: dates.Stamps, clock: Array | None = None) -> Times:
    """`clock` is from a column of its own, beside the date's."""
    if not np.isfinite(stamps.day).any():
        return Times(_unwrapped(stamps.clock, stamps.cycle), False)
    seconds = _without_rounding_error(
        stamps.day + (np.nan_to_num(stamps.clock) if clock is None else clock)
    )
    offsets = np.unique(stamps.offset[np.isfinite(seconds)])
    if not np.isfinite(offsets).any():
        return Times(seconds, True)
    if np.isnan(offsets).any():
        raise InputError("some times have a UTC offset and some have none; spell them all one way.")
    return Times(
        seconds - stamps.offset,
        True,
        timezone(timedelta(seconds=offsets[0] if len(offsets) == 1 else 0)),
    )


def _unwrapped(clock: Array, cycle: float) -> Array:
    """A clock without a date starts again at midnight."""
    known = np.isfinite(clock)
    steps = np.diff(clock[known])
    if len(steps) and clock[known].max() < cycle:
        usual = 5 * np.median(np.abs(steps))
        wraps = (np.abs(steps) > cycle / 2) & (cycle - np.abs(steps) <= max(usual, cycle / 24))
        clock[known] -= cycle * np.r_[0, np.cumsum(np.sign(steps) * wraps)]
    return _without_rounding_error(clock)


def _without_rounding_error(seconds: Array, reach: float = 0.0051) -> Array:
    """Excel keeps times as fractions of a day, and they come back a few milliseconds off."""
    whole = np.round(seconds)
    return (
        whole
        if not (np.abs(seconds - whole) > reach).any()
        and np.nanmax(whole, initial=-np.inf) > np.nanmin(whole, initial=np.inf)
        else seconds
    )


def time_unit_of(spelt: str) -> str | None:
    return next((to for form, to in _SPELLINGS.items() if re.fullmatch(form, spelt)), None)


def unix_scale(value: float) -> float | None:
    """The seconds in one unit, if the value could be a time since 1970."""
    return next((scale for scale in (1.0, 1e-3, 1e-6, 1e-9) if 6e8 < value * scale < 4e9), None)


def from_numbers(values: Array, name: str, unit: str | None, options: Options) -> Times:
    key, known = name_key(name), values[np.isfinite(values)]
    match = TIME_NAME.fullmatch(key)
    spelt = (unit or (match and match["unit"]) or key).lower()
    unit = options.time_unit or time_unit_of(spelt)
    if (
        unit is None
        and spelt not in (key, "utc", "local", "-")
        and not re.search("yy|hh|date", spelt)
    ):
        raise InputError(
            f"the unit {spelt!r} of column {name!r} is not one of time; give --time-unit."
        )
    if not len(known):
        return Times(values, False)
    middle, steps = np.median(known), np.diff(np.unique(known))
    step = float(np.median(steps)) if len(steps) else 1.0
    if (
        unit is None
        and 25_000 < middle < 75_000
        and (step < 1 or re.search("dat|excel|fecha", key))
    ):
        if step < 1 and abs(step - round(step, 3)) < 1e-9 and not re.search("dat|excel|fecha", key):
            raise InputError(
                f"column {name!r} could hold Excel dates or seconds; give --time-unit excel or s."
            )
        unit = "excel"
    if unit == "excel":
        rounded = np.abs(known - known.round(6)).max() < 1e-9 and step * DAY > 5
        return Times(
            _without_rounding_error(
                np.round(EXCEL_EPOCH + values * DAY, 3), 0.5 if rounded else 0.0051
            ),
            True,
        )
    for digits, form in ((8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if unit is None and 1.97 < middle / 10 ** (digits - 1) < 2.1:
            stamps = pd.to_datetime(
                pd.Series(values).map("{:.0f}".format), format=form, errors="coerce"
            )
            if stamps.notna().sum() == len(known):
                return Times((stamps - pd.Timestamp(0)).dt.total_seconds().to_numpy(), True)
    if (scale := unix_scale(middle)) and (unit is None or scale == TIME_UNITS[unit]):
        return Times(values * scale, True, timezone.utc)
    return Times(
        values if unit in (None, "s") else np.round(values * TIME_UNITS[unit or "s"], 6), False
    )


def localised(seconds: Array, zone: str) -> Array:
    """One series' wall-clock times as UTC. Of an hour that comes twice, the later rows of the
    file are the later hour, or the earlier rows if it runs backwards."""
    if np.sign(np.diff(seconds)).sum() < 0:
        return localised(seconds[::-1], zone)[::-1]
    wall, back = pd.Series(seconds), pd.Series(np.diff(seconds, prepend=-np.inf) < 0)
    repeated = (wall <= wall.cummax().shift()) | back.groupby(seconds // DAY).cummax()
    index = make_index(Times(seconds, True), "").tz_localize(
        zone, ambiguous=~repeated.to_numpy(), nonexistent="NaT"
    )
    if index.hasnans:
        moment = pd.Timestamp(seconds[index.isna().argmax()], unit="s")
        raise InputError(
            f"{moment} does not exist in {zone}, where the clocks skip it; check --timezone."
        )
    return index.as_unit("us").asi8 / 1e6


def make_index(times: Times, name: str) -> Cell:
    if not times.dated:
        return pd.Index(times.seconds, name=name)
    index = pd.DatetimeIndex(
        np.round(times.seconds * 1e6).astype("int64").view("M8[us]"), name=name
    )
    return index.tz_localize("UTC").tz_convert(times.zone) if times.zone else index
