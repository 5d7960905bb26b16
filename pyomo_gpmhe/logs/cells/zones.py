"""When clocks change, anywhere in the world."""

from datetime import timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

_CHANGING_HOURS = (22, 23, 0, 1, 2, 3)  # Clocks change at night.


def comes_twice(moment: pd.Timestamp) -> bool:
    return any(shift > timedelta(0) for shift in _shifts(moment))


def is_skipped(moment: pd.Timestamp) -> bool:
    return any(shift < timedelta(0) for shift in _shifts(moment))


def _shifts(moment: pd.Timestamp) -> list[timedelta]:
    """Each zone's offset before a change at that wall-clock time, less that after it (PEP 495)."""
    if moment.hour not in _CHANGING_HOURS:
        return []
    wall = moment.floor("s").to_pydatetime()
    shifts = []
    for zone in _zones():
        before = zone.utcoffset(wall)
        after = zone.utcoffset(wall.replace(fold=1))
        if before is not None and after is not None:
            shifts.append(before - after)
    return shifts


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]
