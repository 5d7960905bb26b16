"""Which of the values that a server returns are new measurements."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime

from asyncua import ua

from .._types import OpcUaObject
from ..store.records import Row
from .board import Unusable
from .tags import DataValues

_PATIENCE = 5  # samples
_CODE_BITS = 0xFFFF0000  # Of a StatusCode. The others only add detail.
# Good by their severity, but set by a person or by a block's logic.
_NOT_MEASURED = ("GoodLocalOverride", "GoodEdited", "GoodNoData", "GoodFaultStateActive")


@dataclass
class _Pulse:
    """Something that is expected to keep changing. Samples are counted, since clocks can step."""

    last: OpcUaObject = None
    still_for: int = 0

    def see(self, now: OpcUaObject) -> None:
        self.still_for = self.still_for + 1 if now == self.last else 0
        self.last = now


@dataclass
class _Stamp(_Pulse):
    """One of a tag's two time stamps."""

    confirmations: int = 0  # How often in a row it has changed although the tag's value has not.

    def see_stamp(self, stamp: datetime | None, is_value_same: bool) -> None:
        self.see(stamp)
        if not is_value_same:
            self.still_for = 0
        elif self.confirmations < _PATIENCE:  # Once there, the count stays.
            self.confirmations = 0 if self.still_for else self.confirmations + 1

    @property
    def has_stopped(self) -> bool:
        """Whether it was known to confirm an unchanged value, and does so no longer."""
        return self.confirmations == _PATIENCE and self.still_for > _PATIENCE


@dataclass
class _TagHistory:
    value: _Pulse = field(default_factory=_Pulse)
    source: _Stamp = field(default_factory=_Stamp)
    server: _Stamp = field(default_factory=_Stamp)

    def see(self, data: OpcUaObject) -> None:
        self.value.see(data.Value.Value)
        is_value_same = self.value.still_for > 0
        self.source.see_stamp(data.SourceTimestamp, is_value_same)
        # asyncua decodes the server's stamp before the source's picoseconds, which come first.
        is_garbled = data.SourcePicoseconds is not None
        self.server.see_stamp(None if is_garbled else data.ServerTimestamp, is_value_same)

    def age(self, now: datetime, period: float) -> float:
        """In seconds. It goes by the server's stamp only if the source gives none."""
        stamp = self.server if self.server.last and not self.source.last else self.source
        by_clock = (now - stamp.last).total_seconds() if stamp.last else -math.inf
        return max(by_clock, stamp.still_for * period)  # The source's clock may be ahead.


class Freshness:
    """An old time stamp alone proves nothing, since many servers stamp only changes.

    A tag is stale if it is older than its `stale_after`, if its server used to confirm it
    unchanged and has stopped, or if the plant's watchdog tag has stopped.
    """

    def __init__(self, stale_after: dict[str, float], sample_time: float) -> None:
        self._stale_after = stale_after
        self._period = sample_time
        self._histories: dict[str, _TagHistory] = defaultdict(_TagHistory)
        self._watchdog = _Pulse()
        self.unusable: dict[str, Unusable] = {}  # The last sample's, by tag.

    def usable(self, values: DataValues, now: datetime) -> Row:
        """Takes one sample and the server's clock. Returns each value, or None if not usable."""
        tags = {name: data for name, data in values.items() if name != "watchdog"}
        faults = {name: self._fault(name, data, now) for name, data in tags.items()}
        if "watchdog" in values and self._has_watchdog_stopped(values["watchdog"]):
            faults = {name: why or "the watchdog has stopped" for name, why in faults.items()}

        self.unusable = {
            name: Unusable(tags[name].Value.Value, why) for name, why in faults.items() if why
        }
        return {name: None if faults[name] else data.Value.Value for name, data in tags.items()}

    def watch(self, watchdog: OpcUaObject) -> None:
        """Call it between samples too, since a blinking bit can be in the same phase at each."""
        if watchdog.StatusCode.is_good() and watchdog.Value.Value != self._watchdog.last:
            self._watchdog.see(watchdog.Value.Value)

    def _has_watchdog_stopped(self, watchdog: OpcUaObject) -> bool:
        """Counts one more sample since it last changed."""
        self._watchdog.still_for += 1
        self.watch(watchdog)
        limit = self._stale_after.get("watchdog", _PATIENCE * self._period)
        return self._watchdog.still_for * self._period > limit

    def _fault(self, name: str, data: OpcUaObject, now: datetime) -> str | None:
        quality = ua.StatusCode(ua.UInt32(data.StatusCode.value & _CODE_BITS))
        is_forced = quality.name.startswith(_NOT_MEASURED)
        if not quality.is_good() or (is_forced and name != "run"):  # A label may be typed in.
            return f"its quality is {quality.name}"

        history = self._histories[name]
        history.see(data)
        if name in self._stale_after:
            age = history.age(now, self._period)
            return f"it is {age:.0f} s old" if age > self._stale_after[name] else None
        if history.source.has_stopped or history.server.has_stopped:
            return "the server has stopped confirming it"
        return None
