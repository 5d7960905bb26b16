"""When clocks change, anywhere in the world."""

from datetime import timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

_CHANGING_HOURS = (22, 23, 0, 1, 2, 3)


def comes_twice(moment: pd.Timestamp) -> bool:
    return any(shift > timedelta(0) for shift in _shifts(moment))


def is_skipped(moment: pd.Timestamp) -> bool:
    return any(shift < timedelta(0) for shift in _shifts(moment))


def _shifts(moment: pd.Timestamp) -> list[timedelta]:
    """Each zone's offset before a change at that wall-clock time, less that after it (PEP 495)."""
    if moment.hour not in _CHANGING_HOURS:
        return []
    wall = moment.floor("s").to_pydatetime()
    offsets = ((zone.utcoffset(wall), zone.utcoffset(wall.replace(fold=1))) for zone in _zones())
    return [before - after for before, after in offsets if before is not None and after is not None]


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]
