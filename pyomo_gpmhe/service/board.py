"""What the status page shows. The service writes it; readers take a snapshot without waiting."""

import math
import time
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..model.model import Model
from ..store.store import Comparison, Row, Store

TREND_SAMPLES = 3000
_RECENT_LABS = 20  # For each state.
_LATE = 3  # Sample times without a sample, after which the service is not healthy.
_ABOUT_A_TAG = ("out_of_range", "frozen", "rate_limit", "outlier", "input_held", "missing")
_SLACK = 2.0  # Seconds, for a busy machine.


class Point(NamedTuple):
    part: str
    stamp: float
    row: Row


class LabError(NamedTuple):
    """Of the estimates at the times of drawing, before those results were known."""

    results: int
    rmse: float
    bias: float


class LinkState(NamedTuple):
    text: str = "JSON lines on stdin"
    is_up: bool = True
    refused: tuple[str, ...] = ()  # Each output that the server does not take, and why.


@dataclass(frozen=True)
class Snapshot:
    trend: tuple[Point, ...] = ()
    values: Row = field(default_factory=dict)  # The last that each tag had, usable or not.
    left_out: dict[str, str] = field(default_factory=dict)  # Why, by tag.
    labs: tuple[Comparison, ...] = ()  # Oldest first.
    statuses: dict[str, int] = field(default_factory=dict)  # How often, since the start.
    is_in_outage: bool = False
    stepped_at: float = -math.inf  # By the monotonic clock.

    @property
    def age(self) -> float:
        return time.monotonic() - self.stepped_at

    def lab_error(self, state: str) -> LabError | None:
        own = [lab for lab in self.labs if lab.state == state]
        errors = [lab.estimate - lab.value for lab in own if lab.estimate is not None]
        if not errors:
            return None
        count = len(errors)
        return LabError(count, math.hypot(*errors) / math.sqrt(count), sum(errors) / count)


class Board:
    def __init__(self, model: Model, store: Store) -> None:
        self.model, self.link = model, LinkState()
        self.unusable: dict[
            str, tuple[object, str]
        ] = {}  # Values that the link held back, and why.
        self._trend, self._statuses = deque[Point](maxlen=TREND_SAMPLES), Counter[str]()
        self._next = Snapshot()
        for each in store.latest(TREND_SAMPLES):
            self._extend_trend(Point(each.part, each.stamp, each.estimate))
        self.read_labs(store)
        self.show()

    def add(
        self,
        point: Point,
        values: Row,
        causes: dict[str, tuple[str, ...]],
        is_in_outage: bool,
    ) -> None:
        self._extend_trend(point)
        self._statuses[point.row["status"]] += 1
        known = {name: value for name, value in values.items() if value is not None}
        left_out = {
            name: flag
            for flag, names in reversed(causes.items())
            for name in names
            if flag in _ABOUT_A_TAG
        }
        for name, (value, why) in self.unusable.items():
            left_out[name] = why
            known |= {} if value is None else {name: value}
        signals = dict.fromkeys([*self.model.inputs, *self.model.measured, *left_out])
        last_known = {name: self._next.values.get(name) for name in signals}
        self._next = replace(
            self._next,
            values=last_known | known,
            left_out=left_out,
            statuses=dict(self._statuses),
            is_in_outage=is_in_outage,
            stepped_at=time.monotonic(),
        )

    def read_labs(self, store: Store) -> None:
        reach = self.model.sample_time or math.inf
        labs = [
            lab for state in self.model.states for lab in store.compared(state, _RECENT_LABS, reach)
        ]
        self._next = replace(self._next, labs=tuple(labs))

    def show(self) -> None:
        """Once the changes are stored."""
        self.snapshot = replace(self._next, trend=tuple(self._trend))

    def _extend_trend(self, point: Point) -> None:
        while self._trend and self._trend[-1].stamp >= point.stamp:  # The clock has gone back.
            self._trend.pop()
        self._trend.append(point)

    def troubles(self) -> list[str]:
        """Why the estimate cannot be relied on, if it cannot."""
        snapshot, link, period = self.snapshot, self.link, self.model.sample_time
        age, found = snapshot.age, []
        if math.isinf(age):
            found.append("No sample has come yet.")
        elif period and age > _LATE * period + _SLACK:
            found.append(f"The last sample came {age:.0f} s ago.")
        if not link.is_up:
            found.append("The link to the plant is down.")
        if link.refused:
            found.append(f"The server refuses {'; '.join(link.refused)}.")
        if "run" in snapshot.left_out:
            found.append("The tag of the run is not usable, so another batch may have begun.")
        if snapshot.is_in_outage:
            found.append("The readings have been away too long.")
        return found
