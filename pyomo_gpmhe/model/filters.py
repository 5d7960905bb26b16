"""What a regression sees of the signals' past: delays, chains of lags, totals and the run's age."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compiled import Array, compiled

_STAGES = 4  # First-order lags in a chain. More make it nearer to a pure delay.


@dataclass(frozen=True, eq=False)
class Filters:
    """Each signal gives `width` features: its value 0 to `delays` samples ago, its output from each
    chain of lags, and its running total. After all signals come min(age, knot) for each knot."""

    delays: int
    memories: Array  # The mean delay of each chain, in samples.
    age_knots: Array  # Samples into a run. Totals stop at the last, where the longest run ended.

    @property
    def width(self) -> int:
        return self.delays + len(self.memories) + 2

    @property
    def mean_delays(self) -> Array:
        """Of each of a signal's features. The total's is infinite."""
        return np.r_[np.arange(self.delays + 1), self.memories, np.inf]

    def size(self, signals: int) -> int:
        return signals * self.width + len(self.age_knots)


class _Past(NamedTuple):
    recent: Array  # (delays + 1, signals) Row i is from i samples ago; NaN before the first value.
    chains: Array  # (memories, stages, signals)
    totals: Array  # (signals,)
    clock: Array  # The run's age, and the part of a sample that `recent` has not moved by yet.


class FilterMemory:
    """The filters along one run. Before its first value, a signal counts as steady at that."""

    STATE = ("past",)

    def __init__(self, filters: Filters, signals: int) -> None:
        self.filters = filters
        stages = np.minimum(filters.memories, _STAGES)[:, None]
        delay = filters.memories[:, None] / stages
        # y ← kept·y + (1 − kept)·u has the mean delay kept/(1 − kept). Spare stages pass u on.
        self._kept = np.where(np.arange(_STAGES) < stages, delay / (1 + delay), 0.0)
        self.past = _Past(
            np.full((filters.delays + 1, signals), np.nan),
            np.full((len(filters.memories), _STAGES, signals), np.nan),
            np.full(signals, np.nan),
            np.zeros(2),
        )

    @property
    def age(self) -> float:
        return float(self.past.clock[0])

    def advance(self, values: Array, lengths: Array, wanted: np.ndarray) -> Array:
        """Takes rows of `values`, each `lengths` samples after the last, and gives the features of
        the `wanted` ones. A missing value is held; the features of a signal with none are NaN."""
        features = np.empty((int(wanted.sum()), self.filters.size(values.shape[1])))
        _advance(self.past, self._kept, self.filters.age_knots, values, lengths, wanted, features)
        return features

    def add_pulse(self, sizes: Array, length: float) -> None:
        """As if the signals had been higher by `sizes`, for the last `length` samples."""
        pulse = FilterMemory(self.filters, len(sizes))
        rows, lengths = np.array([0 * sizes, sizes, sizes]), np.array([0.0, 0.0, length])
        pulse.advance(rows, lengths, np.zeros(3, bool))
        self.past.recent[:] += pulse.past.recent
        self.past.chains[:] += pulse.past.chains
        self.past.totals[:] += pulse.past.totals

    def revise(self, change: Array) -> None:
        """Adds to the newest values."""
        self.past.recent[0] += change
        self.past.chains[:] += np.cumprod(1 - self._kept, axis=1)[:, :, None] * change
        self.past.totals[:] += change


@compiled
def _advance(
    past: _Past,
    kept: Array,
    knots: Array,
    values: Array,
    lengths: Array,
    wanted: np.ndarray,
    features: Array,
) -> None:
    oldest, row = knots[-1] if len(knots) else 0.0, 0
    for t in range(len(values)):
        length = lengths[t]
        counted = max(0.0, min(length, oldest - past.clock[0]))
        moves = int(past.clock[1] + length + 0.5)
        past.clock[0] += length
        past.clock[1] += length - moves
        _take(past, values[t], moves, counted)
        _filter(past, kept, length)
        if wanted[t]:
            _write(past, knots, features[row])
            row += 1


@compiled
def _take(past: _Past, values: Array, moves: int, counted: float) -> None:
    recent, chains, totals = past.recent, past.chains, past.totals
    for i in range(len(recent) - 1, 0, -1):
        source = max(i - moves, 0)
        for a in range(len(values)):
            recent[i, a] = recent[source, a]
    for a in range(len(values)):
        if not np.isnan(values[a]):
            if np.isnan(recent[0, a]):
                totals[a] = 0.0
                for i in range(len(recent)):
                    recent[i, a] = values[a]
                for chain in range(len(chains)):
                    for stage in range(_STAGES):
                        chains[chain, stage, a] = values[a]
            recent[0, a] = values[a]
        totals[a] += counted * recent[0, a]


@compiled
def _filter(past: _Past, kept: Array, length: float) -> None:
    for chain in range(len(kept)):
        source = past.recent[0]
        for stage in range(_STAGES):
            share = kept[chain, stage] if length == 1 else kept[chain, stage] ** length
            output = past.chains[chain, stage]
            for a in range(len(source)):
                output[a] = share * output[a] + (1 - share) * source[a]
            source = output


@compiled
def _write(past: _Past, knots: Array, features: Array) -> None:
    at = 0
    for a in range(len(past.totals)):
        for i in range(len(past.recent)):
            features[at + i] = past.recent[i, a]
        at += len(past.recent)
        for chain in range(len(past.chains)):
            features[at + chain] = past.chains[chain, _STAGES - 1, a]
        at += len(past.chains)
        features[at] = past.totals[a]
        at += 1
    for i in range(len(knots)):
        features[at + i] = min(past.clock[0], knots[i])
