"""Which of the values that a server returns are new measurements."""

import math
from datetime import datetime
from typing import Any

_PATIENCE = 5  # samples


class Freshness:
    """An old time stamp alone proves nothing, since many servers stamp only changes. A tag is
    stale if it has a `stale_after`, if its server used to confirm it unchanged and has stopped,
    or if the plant's watchdog tag has stopped."""

    def __init__(self, stale_after: dict[str, float], sample_time: float) -> None:
        self.limits, self.patience = dict(stale_after), _PATIENCE * sample_time
        self.last: dict[str, tuple[Any, datetime | None]] = {}
        self.confirmations: dict[str, int] = {}
        self.watchdog: tuple[Any, datetime] | None = None

    def usable(self, values: dict[str, Any], now: datetime) -> dict[str, Any]:
        """From DataValues and the server's clock, the values, with None for what is not usable."""
        found = {name: self._value(name, data, now) for name, data in values.items()}
        if "watchdog" in found:
            beat = found.pop("watchdog")
            if self.watchdog is None or beat not in (None, self.watchdog[0]):
                self.watchdog = beat, now
            if (now - self.watchdog[1]).total_seconds() > self.limits.get(
                "watchdog", self.patience
            ):
                return dict.fromkeys(found)
        return found

    def _value(self, name: str, data: Any, now: datetime) -> Any:
        if not data.StatusCode.is_good():
            return None
        value, stamp = (
            data.Value.Value,
            max(filter(None, (data.SourceTimestamp, data.ServerTimestamp)), default=None),
        )
        before, stamped = self.last.get(name, (None, None))
        self.last[name] = value, stamp
        if value == before and self.confirmations.get(name, 0) < _PATIENCE:
            self.confirmations[name] = (
                self.confirmations.get(name, 0) + 1 if stamp != stamped else 0
            )
        limit = self.limits.get(
            name, self.patience if self.confirmations.get(name) == _PATIENCE else math.inf
        )
        return None if stamp and (now - stamp).total_seconds() > limit else value
