"""Delayed and lagged copies of the inputs, which a model may take as further regressors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._compiled import Array, compiled

MAX_DELAY = 1000


@dataclass(frozen=True)
class InputTerm:
    """An input, `delay` samples late, through a first-order lag of `lag` samples."""

    input: str
    delay: int = 0
    lag: float = 0.0

    @property
    def name(self) -> str:
        delay = f" delayed {self.delay}" if self.delay else ""
        return self.input + delay + (f" lagged {self.lag:g}" if self.lag else "")


class InputMemory:
    """What the terms need to remember. Before its first sample, a run's inputs count as steady."""

    STATE = ("history", "filtered", "phase")

    def __init__(self, inputs: Sequence[str], terms: Sequence[InputTerm]) -> None:
        rows = [(inputs.index(term.input), term.delay, term.lag) for term in terms]
        self.table = np.array(rows, dtype=float).reshape(-1, 3)
        depth = 1 + max((term.delay for term in terms), default=0)
        self.history = np.zeros((depth, len(inputs)))  # Row i is from i samples ago.
        self.filtered = np.zeros(len(terms))
        self.phase = np.full(1, np.nan)  # Samples since the history last moved; NaN at the start.

    def extend(self, u: Array, lengths: Array) -> Array:
        """The next rows of `u`, each `lengths` samples after the last, with the terms appended."""
        return _extend(self.table, self.history, self.filtered, self.phase, u, lengths)

    def slips(self) -> Array:
        """For each term, how far off it is if its delay is a sample out, as among uneven rows."""
        source, delay = self.table[:, :2].T.astype(int)
        now, last = self.history[delay, source], len(self.history) - 1
        beside = self.history[np.clip([delay - 1, delay + 1], 0, last), source]
        return np.abs(beside - now).max(axis=0) * (delay > 0) / np.maximum(self.table[:, 2], 1.0)

    def revise(self, change: Array) -> Array:
        """Adds to the newest inputs, and returns the change in the extended row."""
        source, delay, lag = self.table.T
        self.history[0] += change
        taken = -np.expm1(-1 / np.maximum(lag, 1e-9)) * (delay == 0) * change[source.astype(int)]
        self.filtered += taken
        return np.r_[change, taken]


@compiled
def _extend(
    table: Array, history: Array, filtered: Array, phase: Array, u: Array, lengths: Array
) -> Array:
    depth, m = history.shape
    out = np.empty((len(u), m + len(table)))
    for t in range(len(u)):
        starting = np.isnan(phase[0])
        moves = depth if starting else int(phase[0] + lengths[t] + 0.5)
        phase[0] = 0.0 if starting else phase[0] + lengths[t] - moves
        for a in range(m):
            for i in range(depth - 1, 0, -1):
                history[i, a] = u[t, a] if starting else history[max(i - moves, 0), a]
            history[0, a] = out[t, a] = u[t, a]
        for j in range(len(table)):
            value, lag = history[int(table[j, 1]), int(table[j, 0])], table[j, 2]
            kept = 0.0 if starting or lag == 0 else np.exp(-lengths[t] / lag)
            filtered[j] = out[t, m + j] = kept * filtered[j] + (1 - kept) * value
    return out
