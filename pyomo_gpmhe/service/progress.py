"""Where the service is in its stream of samples. It is stored with each one.

The names and the order of the fields here are part of the store's format.
"""

import json
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from .._types import Json
from ..store.records import Mark, Row
from ..store.store import Store
from .order import Recent


class Sample(NamedTuple):
    label: str
    stamp: float
    time: Json  # As it was sent.
    values: Row  # Of the signals, and of whatever else is recorded.
    start: dict[str, float] | None  # Of the states, if it should begin a run.
    results: dict[str, float]  # From the lab, drawn at its time.

    @property
    def mark(self) -> Mark:
        return Mark(self.label, self.stamp)


class Lab(NamedTuple):
    label: str | None  # Of the run, if it was given.
    drawn: float
    state: str
    value: float
    part: str  # Under which it is stored.


@dataclass
class Run:
    """A run has one part in the store, and another after each step of the clock."""

    label: str
    first: float  # The stamp of its first sample,
    stamp: float  # and of its last.
    # By part, oldest first: what turns its stamps into the estimator's time, which never goes back.
    shifts: dict[str, float]
    start: dict[str, float] | None = None
    blind_for: float = 0.0  # Seconds without the readings that an estimate needs.
    recovering: int = 0  # Samples until a long outage is over.

    @property
    def mark(self) -> Mark:
        return Mark(self.label, self.stamp)

    @property
    def part(self) -> str:
        """The newest."""
        return next(reversed(self.shifts))

    @property
    def time(self) -> float:
        """Of its last sample, for the estimator."""
        return self.stamp + self.shifts[self.part]


@dataclass
class Progress:
    run: Run | None = None
    is_doubted: bool = False  # The last sample was out of step.
    before_doubt: Run | None = None  # The run as it was before that sample.
    held: Sample | None = None  # It was behind, and waits for the next.
    waiting: list[Lab] = field(default_factory=list)  # For the samples to reach their time.
    since_doubt: list[Lab] = field(default_factory=list)  # To give again after a withdrawal.

    @property
    def recent(self) -> Recent:
        return Recent(_mark_of(self.run), _mark_of(self.before_doubt), _mark_of(self.held))

    @property
    def is_start_doubted(self) -> bool:
        """Whether the last sample is doubted, and began the present run."""
        if not (self.is_doubted and self.run):
            return False
        return self.before_doubt is None or self.before_doubt.label != self.run.label

    def save(self, store: Store) -> None:
        store.set_state("progress", json.dumps(asdict(self)).encode())

    @classmethod
    def of(cls, store: Store) -> "Progress":
        progress = cls._from_json(json.loads(store.state("progress") or "{}"))
        latest = store.latest(1)
        if not latest or latest[0].mark == _mark_of(progress.run):
            return progress

        # Earlier releases stored no progress, and had one part for each run.
        (last,) = latest
        first = store.spans(last.part)[0].first
        return cls(Run(last.mark.label, first, last.stamp, shifts={last.part: 0.0}))

    @classmethod
    def _from_json(cls, saved: dict[str, Json]) -> "Progress":
        for name in ("run", "before_doubt"):
            saved[name] = Run(**saved[name]) if saved.get(name) else None
        for name in ("waiting", "since_doubt"):
            saved[name] = [Lab(*fields) for fields in saved.get(name, [])]
        saved["held"] = Sample(*saved["held"]) if saved.get("held") else None
        return cls(**saved)


def _mark_of(marked: Run | Sample | None) -> Mark | None:
    return marked.mark if marked else None
