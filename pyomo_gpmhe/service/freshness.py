"""Which of the values that a server returns are new measurements."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

from asyncua import ua

from .._types import Json, OpcUaObject

_PATIENCE = 5  # samples
_CODE_BITS = 0xFFFF0000  # The others only add detail.
# Good by their severity, but set by a person or by a block's logic.
_NOT_MEASURED = ("GoodLocalOverride", "GoodEdited", "GoodNoData", "GoodFaultStateActive")


@dataclass
class _Pulse:
    """Something that is expected to keep changing. Samples are counted, since clocks can step."""

    last: Json = None
    still_for: int = 0
    confirmations: int = 0  # How often in a row it has changed although the tag's value has not.

    def see(self, now: object) -> None:
        self.still_for, self.last = self.still_for + 1 if now == self.last else 0, now

    def see_stamp(self, stamp: datetime | None, is_value_same: bool) -> None:
        self.see(stamp)
        if not is_value_same:
            self.still_for = 0
        elif self.confirmations < _PATIENCE:
            self.confirmations = 0 if self.still_for else self.confirmations + 1

    @property
    def has_stopped(self) -> bool:
        return self.confirmations == _PATIENCE and self.still_for > _PATIENCE


class Freshness:
    """An old time stamp alone proves nothing, since many servers stamp only changes. A tag is
    stale if it has a `stale_after`, if its server used to confirm it unchanged and has stopped,
    or if the plant's watchdog tag has stopped."""

    def __init__(self, stale_after: dict[str, float], sample_time: float) -> None:
        self._limits, self._period = stale_after, sample_time
        self._pulses: dict[tuple[str, str], _Pulse] = defaultdict(_Pulse)
        self._watchdog = _Pulse()
        self.unusable: dict[str, tuple[Json, str]] = {}  # The last sample's, each with the reason.

    def usable(self, values: dict[str, Json], now: datetime) -> dict[str, Json]:
        """From DataValues and the server's clock, the values, with None for what is not usable."""
        tags = {name: data for name, data in values.items() if name != "watchdog"}
        faults = {name: self._fault(name, data, now) for name, data in tags.items()}
        if "watchdog" in values:
            self._watchdog.still_for += 1
            self.watch(values["watchdog"])
            limit = self._limits.get("watchdog", _PATIENCE * self._period)
            if self._watchdog.still_for * self._period > limit:
                faults = {name: why or "the watchdog has stopped" for name, why in faults.items()}
        self.unusable = {name: (tags[name].Value.Value, why) for name, why in faults.items() if why}
        return {name: None if faults[name] else data.Value.Value for name, data in tags.items()}

    def watch(self, watchdog: OpcUaObject) -> None:
        """Also between samples, since a blinking bit can be in the same phase at each of them."""
        if watchdog.StatusCode.is_good() and watchdog.Value.Value != self._watchdog.last:
            self._watchdog.see(watchdog.Value.Value)

    def _fault(self, name: str, data: OpcUaObject, now: datetime) -> str | None:
        quality = ua.StatusCode(ua.UInt32(data.StatusCode.value & _CODE_BITS))
        if not quality.is_good() or quality.name.startswith(_NOT_MEASURED) and name != "run":
            return f"its quality is {quality.name}"
        value, source, server = (self._pulses[name, of] for of in ("value", "source", "server"))
        value.see(data.Value.Value)
        source.see_stamp(data.SourceTimestamp, value.still_for > 0)
        # asyncua decodes the server's stamp before the source's picoseconds, which come first.
        is_garbled = data.SourcePicoseconds is not None
        server.see_stamp(None if is_garbled else data.ServerTimestamp, value.still_for > 0)
        if name not in self._limits:
            has_stopped = source.has_stopped or server.has_stopped
            return "the server has stopped confirming it" if has_stopped else None
        pulse = source if source.last or not server.last else server
        by_stamp = (now - pulse.last).total_seconds() if pulse.last else -math.inf
        age = max(by_stamp, pulse.still_for * self._period)  # The source's clock may be ahead.
        return f"it is {age:.0f} s old" if age > self._limits[name] else None
