"""What a store's queries return.

A sample comes with the *label* of its run, which may be empty, and a *stamp*, its time in seconds.
It is stored under a *part*, within which the stamps only increase. The first part of the label "A"
is called "A". When the clock steps or the label is used again, "A #2" begins, and so on.
"""

from typing import NamedTuple

from .._types import Json

Row = dict[str, Json]  # A sample's values, or its estimates, by name.


class Mark(NamedTuple):
    """Where a sample says that it belongs."""

    label: str
    stamp: float


class Stored(NamedTuple):
    id: int
    part: str
    stamp: float
    sample: Row
    estimate: Row

    @property
    def mark(self) -> Mark:
        return Mark(self.estimate.get("run", ""), self.stamp)


class Span(NamedTuple):
    """The first and last stamp of a part."""

    part: str
    first: float
    last: float


class Comparison(NamedTuple):
    """A lab result, and what was published at its time."""

    part: str
    drawn: float
    state: str
    value: float
    estimate: float | None = None
    std: float | None = None
