"""Lab results from a value tag and a time tag, which may be written one after the other."""

import json
import math
import re
import time
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from ..errors import InputError
from ..logs.table import DATED
from ..store.records import Row
from .messages import log
from .tags import DataValues, Tags, lab_tag

_LAST_SECOND = 1e10  # Larger numbers are milliseconds.
_ISO_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
# From entering a value to entering its time, there may be so many seconds and samples together.
_TYPING_SECONDS = 300
_TYPING_SAMPLES = 3


class Result(NamedTuple):
    drawn: float
    value: float


class _Correction(NamedTuple):
    replaced: Result
    made_at: float  # By the monotonic clock.


class LabTags:
    """A new time is a new result, and a new value alone is a correction."""

    def __init__(self, tags: Tags, saved: bytes | None, period: float) -> None:
        self._tags = tags
        self._patience = _TYPING_SECONDS + _TYPING_SAMPLES * period
        # All by state.
        self._taken = {state: Result(*pair) for state, pair in json.loads(saved or "{}").items()}
        self._half_new: dict[str, Result] = {}  # Only one of its tags had changed, a sample ago.
        self._corrections: dict[str, _Correction] = {}  # If the last that was taken was one.
        self._logged_errors: dict[str, str] = {}

    def save(self) -> bytes:
        return json.dumps(self._taken).encode()

    def lines(self, values: DataValues) -> list[Row]:
        """What is new in one sample's tags, as lines from a lab."""
        lines: list[Row] = []
        for state in self._tags.labs:
            if shown := self._shown_result(values, state):
                for result in self._new_results(state, shown):
                    lines.append({"time": result.drawn, "lab": {state: result.value}})
        return lines

    def _shown_result(self, values: DataValues, state: str) -> Result | None:
        """An error is logged once, and not at every sample."""
        try:
            return result_in(values, state, self._tags.lab_timezone)
        except InputError as error:
            if self._logged_errors.get(state) != str(error):
                log.error("%s", error)
            self._logged_errors[state] = str(error)
            return None

    def _new_results(self, state: str, shown: Result) -> list[Result]:
        """If only one of the two tags has changed, the other gets a sample's time to follow."""
        results = []
        half_new = self._half_new.pop(state, None)
        if half_new and _tags_changed(half_new, shown) != 1:  # Nothing followed, so it was whole.
            results += self._take(state, half_new)

        changed = _tags_changed(self._taken.get(state), shown)
        if changed == 1:
            self._half_new[state] = shown
        elif changed == 2:
            results += self._take(state, shown)
        return results

    def _take(self, state: str, result: Result) -> list[Result]:
        before = self._taken.get(state)
        correction = self._corrections.pop(state, None)
        self._taken[state] = result
        if before is None:
            return [result]

        if before.drawn == result.drawn:
            self._corrections[state] = _Correction(before, time.monotonic())
        elif correction and before.value == result.value:
            is_recent = time.monotonic() - correction.made_at < self._patience
            if is_recent:  # That was no correction, but this value ahead of its time. Undo it.
                return [correction.replaced, result]
        return [result]


def _tags_changed(old: Result | None, new: Result) -> int:
    """How many of the two."""
    if old is None:
        return 2
    return sum([old.drawn != new.drawn, old.value != new.value])


def result_in(values: DataValues, state: str, timezone: str | None) -> Result | None:
    """None while the tags hold no result."""
    value_tag = values[lab_tag("value", state)]
    time_tag = values[lab_tag("time", state)]
    number, moment = value_tag.Value.Value, time_tag.Value.Value
    if not (value_tag.StatusCode.is_good() and time_tag.StatusCode.is_good() and moment):
        return None

    drawn = _time_of_drawing(moment, timezone, lab_tag("time", state))
    is_result = isinstance(number, (int, float)) and math.isfinite(number) and drawn > DATED
    return Result(drawn, float(number)) if is_result else None


def _time_of_drawing(moment: object, timezone: str | None, tag: str) -> float:
    """In seconds since 1970. Unlike a line's time, it must be a date, and in a known zone."""
    if isinstance(moment, datetime):
        return moment.timestamp()
    if isinstance(moment, (int, float)) and DATED < moment < 1000 * _LAST_SECOND:
        return moment if moment < _LAST_SECOND else moment / 1000

    stamp = pd.NaT
    if isinstance(moment, str) and _ISO_DATE_AND_TIME.match(moment):
        stamp = pd.to_datetime(moment, format="ISO8601", errors="coerce")
    if stamp is pd.NaT:
        raise InputError(
            f"The {tag} is {moment!r}; it must be a DateTime, seconds since 1970, or text like "
            "2026-03-01T14:30+01:00."
        )

    if stamp.tz is not None:
        return stamp.timestamp()
    if timezone is None:
        raise InputError(
            f"The {tag}, {moment!r}, has no UTC offset; set lab_timezone in the tags file."
        )
    return stamp.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward").timestamp()
