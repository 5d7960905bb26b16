"""Lab results from a value tag and a time tag, which may be written one after the other."""

import json
import math
import re
import time
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from .._types import Json
from ..errors import InputError
from ..logs.table import DATED
from .messages import log
from .tags import Tags, lab_tag

_LAST_SECOND = 1e10  # Larger numbers are milliseconds.
_TYPING_SECONDS, _TYPING_SAMPLES = 300, 3  # From entering a value to entering its time.


class Result(NamedTuple):
    drawn: float
    value: float


class LabTags:
    def __init__(self, tags: Tags, saved: bytes | None, period: float) -> None:
        self._tags, self._patience = tags, _TYPING_SECONDS + _TYPING_SAMPLES * period
        self._taken = {state: Result(*each) for state, each in json.loads(saved or "{}").items()}
        self._corrected: dict[str, tuple[Result, float]] = {}  # What was replaced, and when.
        self._half_new: dict[str, Result] = {}
        self._told: dict[str, str] = {}

    def save(self) -> bytes:
        return json.dumps(self._taken).encode()

    def lines(self, values: dict[str, Json]) -> list[dict[str, Json]]:
        """What is new in these DataValues, as lines from a lab."""
        found = []
        for state in self._tags.labs:
            try:
                result = result_in(values, state, self._tags.lab_timezone)
            except InputError as error:
                if self._told.get(state) != str(error):
                    log.error("%s", error)
                self._told[state] = str(error)
                continue
            for each in self._new(state, result) if result else []:
                found.append({"time": each.drawn, "lab": {state: each.value}})
        return found

    def _new(self, state: str, result: Result) -> list[Result]:
        """If only one of the two tags has changed, the other gets a sample's time to follow."""
        half_new, found = self._half_new.pop(state, None), []
        if half_new and _changes(half_new, result) != 1:
            found = self._take(state, half_new)
        changes = _changes(self._taken[state], result) if state in self._taken else 2
        if changes == 1:
            self._half_new[state] = result
        return found + (self._take(state, result) if changes == 2 else [])

    def _take(self, state: str, result: Result) -> list[Result]:
        before, corrected = self._taken.get(state), self._corrected.pop(state, None)
        self._taken[state] = result
        if before and before.drawn == result.drawn:
            self._corrected[state] = before, time.monotonic()
        elif before and corrected and before.value == result.value:
            replaced, when = corrected
            if time.monotonic() - when < self._patience:
                return [replaced, result]  # That was no correction, but a value ahead of its time.
        return [result]


def _changes(old: Result, new: Result) -> int:
    return (old.drawn != new.drawn) + (old.value != new.value)


def result_in(values: dict[str, Json], state: str, timezone: str | None) -> Result | None:
    """None while the tags hold no result."""
    value, stamp = (values[lab_tag(part, state)] for part in ("value", "time"))
    number, moment = value.Value.Value, stamp.Value.Value
    if not (value.StatusCode.is_good() and stamp.StatusCode.is_good() and moment):
        return None
    drawn = _seconds(moment, timezone, lab_tag("time", state))
    is_result = isinstance(number, (int, float)) and math.isfinite(number) and drawn > DATED
    return Result(drawn, float(number)) if is_result else None


def _seconds(moment: object, timezone: str | None, tag: str) -> float:
    if isinstance(moment, datetime):
        return moment.timestamp()
    if isinstance(moment, (int, float)) and DATED < moment < 1000 * _LAST_SECOND:
        return moment if moment < _LAST_SECOND else moment / 1000
    is_iso = isinstance(moment, str) and re.match(r"\d{4}-\d\d-\d\d[ T]\d", moment)
    stamp = pd.to_datetime(moment, format="ISO8601", errors="coerce") if is_iso else pd.NaT
    if stamp is pd.NaT:
        raise InputError(
            f"The {tag} is {moment!r}; it must be a DateTime, seconds since 1970, or text like "
            "2026-03-01T14:30+01:00."
        )
    if stamp.tz is None and timezone is None:
        raise InputError(
            f"The {tag}, {moment!r}, has no UTC offset; set lab_timezone in the tags file."
        )
    if stamp.tz is None:
        stamp = stamp.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    return stamp.timestamp()
