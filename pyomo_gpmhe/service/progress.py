"""Where the service is in its stream of samples. It is stored with each one."""

import json
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from .._types import Json
from ..store.store import Mark, Row, Store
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
    first: float  # The stamps of its first sample, and of its last.
    stamp: float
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
        return next(reversed(self.shifts))

    @property
    def time(self) -> float:
        return self.stamp + self.shifts[self.part]


@dataclass
class Progress:
    run: Run | None = None
    is_doubted: bool = False  # The last sample was out of step.
    before_doubt: Run | None = None
    held: Sample | None = None
    waiting: list[Lab] = field(default_factory=list)  # For the samples to reach their time.
    since_doubt: list[Lab] = field(default_factory=list)  # To give again, if that is undone.

    @property
    def recent(self) -> Recent:
        places = self.run, self.before_doubt, self.held
        return Recent(*(each.mark if each else None for each in places))

    def save(self, store: Store) -> None:
        store.set_state("progress", json.dumps(asdict(self)).encode())

    @classmethod
    def of(cls, store: Store) -> "Progress":
        saved = json.loads(store.state("progress") or "{}")
        for name in ("run", "before_doubt"):
            saved[name] = Run(**saved[name]) if saved.get(name) else None
        for name in ("waiting", "since_doubt"):
            saved[name] = [Lab(*each) for each in saved.get(name, [])]
        saved["held"] = Sample(*saved["held"]) if saved.get("held") else None
        progress, last = cls(**saved), next(iter(store.latest(1)), None)
        # Earlier releases stored no progress, and had one part for each run.
        if last and not (progress.run and progress.run.mark == last.mark):
            first = store.spans(last.part)[0].first
            return cls(Run(last.mark.label, first, last.stamp, {last.part: 0.0}))
        return progress
