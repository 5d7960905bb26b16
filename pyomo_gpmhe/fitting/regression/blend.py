"""One regression, and a weighted average of several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._compiled import Array
from ...model.filters import Filters
from .judging import losses, weights
from .ridge import Bend

_MOST_BLENDED = 6


@dataclass(frozen=True)
class View:
    """What a regression sees of the history."""

    count: int = 0  # The best so many signals.
    memory: float = 0  # Chains of lags up to this mean delay. The signals are ranked on those.
    ages: bool = False  # Whether it sees the age of the run.
    totals: bool = False  # Whether it sees the signals' running totals.
    delays: int | None = None  # Plain delays up to this, in place of the chains.
    bend: Bend | None = None

    def kinds(self, filters: Filters) -> np.ndarray:
        """The positions, among a signal's features, of those in the view."""
        present, first_chain, total = 0, filters.delays + 1, filters.width - 1
        if self.delays is None:
            chains = first_chain + np.flatnonzero(filters.memories <= self.memory)
            past = np.r_[present, chains]
        else:
            past = np.arange(self.delays + 1)
        return np.r_[past, total] if self.totals else past


@dataclass(frozen=True, eq=False)
class Member:
    """One ridge regression."""

    view: View
    penalty: float
    errors: Array  # Held out, for each example, over the state's standard deviation.

    @property
    def loss(self) -> float:
        return float(losses(self.errors).mean())


@dataclass(frozen=True, eq=False)
class Blend:
    """An average of a few good fits is better than the one that happened to score best."""

    members: list[Member]  # The best linear one is first.
    weights: Array

    @classmethod
    def of_best(cls, members: Sequence[Member]) -> "Blend":
        """With one on chains and one on delays for each count at most, as more would err alike."""
        unlike: dict[tuple[int, bool], Member] = {}
        for each in sorted(members, key=lambda each: each.loss):
            unlike.setdefault((each.view.count, each.view.delays is None), each)
        best = list(unlike.values())[:_MOST_BLENDED]
        return cls(best, weights([each.errors for each in best]))

    @property
    def errors(self) -> Array:
        return self.weights @ np.array([each.errors for each in self.members])

    @property
    def loss(self) -> float:
        return float(losses(self.errors).mean())

    def joined(self, other: Member) -> "Blend":
        ours, theirs = weights([self.errors, other.errors])
        return Blend([*self.members, other], np.r_[ours * self.weights, theirs])
