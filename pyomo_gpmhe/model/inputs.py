"""Delayed and lagged copies of the inputs, which a model may take as further regressors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._compiled import Array, Indices, Matrix, Struct, Vector, compiled

MAX_DELAY = 1000
_NO_LAG = 1e-9  # Stands for zero, in a division.


@dataclass(frozen=True)
class InputTerm:
    """An input, `delay` samples late, through a first-order lag of `lag` samples."""

    input: str
    delay: int = 0
    lag: float = 0.0

    @property
    def name(self) -> str:
        delay = f" delayed {self.delay}" if self.delay else ""
        lag = f" lagged {self.lag:g}" if self.lag else ""
        return self.input + delay + lag


class InputMemory(Struct):
    """What the terms need to remember. Before its first sample, a run's inputs count as steady."""

    history: Matrix  # (1 + the longest delay, inputs) Row i is from i samples ago.
    filtered: Vector  # (terms,) Their present values.
    phase: float  # Samples since the history last moved; NaN at the start.
    _sources: Indices  # (terms,) as are the next two
    _delays: Indices
    _lags: Vector

    def __init__(self, inputs: Sequence[str], terms: Sequence[InputTerm]) -> None:
        self._sources = np.array([inputs.index(term.input) for term in terms])
        self._delays = np.array([term.delay for term in terms])
        self._lags = np.array([term.lag for term in terms])
        self.history = np.zeros((1 + self._delays.max(initial=0), len(inputs)))
        self.filtered, self.phase = np.zeros(len(terms)), np.nan

    def extend(self, u: Array, lengths: Array) -> Array:
        """The next rows of `u`, each `lengths` samples after the last, with the terms appended."""
        extended = np.hstack([u, np.zeros((len(u), len(self.filtered)))])
        extended = np.ascontiguousarray(extended, float)
        self._extend_rows(extended, np.array(lengths, float))
        return extended

    @compiled
    def _extend_rows(self, rows: Matrix, lengths: Vector) -> None:
        for t in range(len(rows)):
            self.extend_row(rows[t], lengths[t])

    @compiled
    def extend_row(self, row: Vector, length: float) -> None:
        """`row` starts with the inputs, `length` samples after the last. The terms follow them."""
        history = self.history
        depth, inputs = history.shape
        is_first = np.isnan(self.phase)
        # The history moves by the nearest whole number of samples, and the rest waits in `phase`.
        moves = depth if is_first else int(self.phase + length + 0.5)
        self.phase = 0.0 if is_first else self.phase + length - moves
        for source in range(inputs):
            if is_first:
                history[0, source] = row[source]
            for ago in range(depth - 1, 0, -1):
                history[ago, source] = history[max(ago - moves, 0), source]
            history[0, source] = row[source]

        for term in range(len(self.filtered)):
            delayed = history[self._delays[term], self._sources[term]]
            lag = self._lags[term]
            kept = 0.0 if is_first or lag == 0 else np.exp(-length / lag)
            self.filtered[term] = kept * self.filtered[term] + (1 - kept) * delayed
            row[inputs + term] = self.filtered[term]

    @compiled
    def slip(self, term: int) -> float:
        """How far off a term is if its delay is a sample out, as among uneven rows."""
        history, source, delay = self.history, self._sources[term], self._delays[term]
        if delay == 0:
            return 0.0
        newer = history[delay - 1, source]
        used = history[delay, source]
        older = history[min(delay + 1, len(history) - 1), source]
        return max(abs(newer - used), abs(older - used)) / max(self._lags[term], 1.0)

    def revise(self, change: Array) -> Array:
        """Adds to the newest inputs, and returns the change in the extended row."""
        self.history[0] += change
        through_lag = -np.expm1(-1 / np.maximum(self._lags, _NO_LAG))  # The share, in one sample.
        is_undelayed = self._delays == 0
        taken = through_lag * is_undelayed * change[self._sources]
        self.filtered += taken
        return np.r_[change, taken]
