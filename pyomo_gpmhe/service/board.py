"""What the status page shows. The service writes it; readers take a snapshot without waiting."""

import math
import time
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..model.model import Model
from ..store.records import Comparison, Row
from ..store.store import Store

_TREND_SAMPLES = 3000
_RECENT_LABS = 20  # For each state.
_LATE = 3  # Sample times without a sample, after which the service is not healthy.
_SLACK = 2.0  # Seconds more, for a busy machine.
# The statuses that leave a tag out.
_WHY_LEFT_OUT = {
    "out_of_range": "outside its valid range",
    "frozen": "frozen",
    "rate_limit": "changing too fast",
    "outlier": "a spike",
    "input_held": "missing, so its last value is held",
    "missing": "missing",
}


class Point(NamedTuple):
    part: str
    stamp: float
    row: Row  # Of estimates.


class LabError(NamedTuple):
    """Of the estimates at the times of drawing, before those results were known."""

    results: int  # How many.
    rmse: float
    bias: float


class Unusable(NamedTuple):
    """A tag's value that the link held back from the estimator."""

    value: object
    why: str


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

    @property
    def last_row(self) -> Row:
        """Of estimates. It is empty if there has been no sample."""
        return self.trend[-1].row if self.trend else {}

    @property
    def estimated(self) -> list[str]:
        """The names of the estimates in the last row."""
        row = self.last_row
        return [name for name in row if f"{name}_std" in row]

    def labs_of(self, state: str) -> list[Comparison]:
        return [lab for lab in self.labs if lab.state == state]

    def lab_error(self, state: str) -> LabError | None:
        labs = self.labs_of(state)
        errors = [lab.estimate - lab.value for lab in labs if lab.estimate is not None]
        if not errors:
            return None
        count = len(errors)
        rmse = math.hypot(*errors) / math.sqrt(count)
        return LabError(count, rmse, bias=sum(errors) / count)


class Board:
    """Changes gather in a draft, until `show` makes that the `snapshot`."""

    def __init__(self, model: Model, store: Store) -> None:
        self.model = model
        self.link = LinkState()
        self.unusable: dict[str, Unusable] = {}  # By tag. The link sets it before each sample.
        self._trend: deque[Point] = deque(maxlen=_TREND_SAMPLES)
        self._statuses: Counter[str] = Counter()
        self._draft = Snapshot()

        for stored in store.latest(_TREND_SAMPLES):
            self._extend_trend(Point(stored.part, stored.stamp, stored.estimate))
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
        left_out = self._left_out(causes)
        tags = [*self.model.inputs, *self.model.measured, *left_out]
        self._draft = replace(
            self._draft,
            values=self._last_values(tags, values),
            left_out=left_out,
            statuses=dict(self._statuses),
            is_in_outage=is_in_outage,
            stepped_at=time.monotonic(),
        )

    def _left_out(self, causes: dict[str, tuple[str, ...]]) -> dict[str, str]:
        """Why, by tag. The link's reason goes before all others, and then the first status."""
        left_out: dict[str, str] = {}
        for status, tags in reversed(causes.items()):
            if status in _WHY_LEFT_OUT:
                left_out |= dict.fromkeys(tags, _WHY_LEFT_OUT[status])
        return left_out | {tag: unusable.why for tag, unusable in self.unusable.items()}

    def _last_values(self, tags: list[str], sample: Row) -> Row:
        """All that has a value now, usable or not. The other `tags` keep their last."""
        held_back = {tag: unusable.value for tag, unusable in self.unusable.items()}
        values = {tag: self._draft.values.get(tag) for tag in tags}
        for newer in (sample, held_back):
            values |= {tag: value for tag, value in newer.items() if value is not None}
        return values

    def read_labs(self, store: Store) -> None:
        reach = self.model.sample_time or math.inf
        labs = []
        for state in self.model.states:
            labs += store.compared(state, _RECENT_LABS, reach)
        self._draft = replace(self._draft, labs=tuple(labs))

    def show(self) -> None:
        """Call it only once the changes are stored."""
        self.snapshot = replace(self._draft, trend=tuple(self._trend))

    def _extend_trend(self, point: Point) -> None:
        while self._trend and self._trend[-1].stamp >= point.stamp:  # The clock has gone back.
            self._trend.pop()
        self._trend.append(point)

    def troubles(self) -> list[str]:
        """Why the estimate cannot be relied on, if it cannot."""
        snapshot, link, period = self.snapshot, self.link, self.model.sample_time
        age = snapshot.age
        troubles = []
        if math.isinf(age):
            troubles.append("No sample has come yet.")
        elif period and age > _LATE * period + _SLACK:
            troubles.append(f"The last sample came {age:.0f} s ago.")
        if not link.is_up:
            troubles.append("The link to the plant is down.")
        if link.refused:
            troubles.append(f"The server refuses {'; '.join(link.refused)}.")
        if "run" in snapshot.left_out:
            troubles.append("The tag of the run is not usable, so another batch may have begun.")
        if snapshot.is_in_outage:
            troubles.append("The readings have been away too long.")
        return troubles
