"""What a regression sees of the signals' past: delays, chains of lags, totals and the run's age."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Array, Mask, Matrices, Matrix, Struct, Vector, compiled, fill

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
        present_value = total = 1
        return present_value + self.delays + len(self.memories) + total

    def size(self, signals: int) -> int:
        return signals * self.width + len(self.age_knots)


class FilterMemory(Struct):
    """The filters along one run. Before its first value, a signal counts as steady at that."""

    recent: Matrix  # (delays + 1, signals) Row i is from i samples ago; NaN before the first value.
    chains: Matrices  # (memories, stages, signals)
    totals: Vector  # (signals,)
    age: float  # Of the run, in samples.
    phase: float  # The part of a sample that `recent` has not moved by yet.
    _kept: Matrix  # (memories, stages) The share of its output that a lag keeps for a sample.
    _knots: Vector

    def __init__(self, filters: Filters, signals: int) -> None:
        self.filters, self._knots = filters, filters.age_knots
        stages = np.minimum(filters.memories, _STAGES)[:, None]  # That each chain uses.
        delay = filters.memories[:, None] / stages  # Of one stage.
        # y ← kept·y + (1 − kept)·u has the mean delay kept/(1 − kept). Spare stages pass u on.
        self._kept = np.where(np.arange(_STAGES) < stages, delay / (1 + delay), 0.0)
        self.recent = np.full((filters.delays + 1, signals), np.nan)
        self.chains = np.full((len(filters.memories), _STAGES, signals), np.nan)
        self.totals = np.full(signals, np.nan)

    def advance(self, values: Array, lengths: Array, wanted: np.ndarray) -> Array:
        """Takes rows of `values`, each `lengths` samples after the last, and gives the features of
        the `wanted` ones."""
        features = np.empty((int(wanted.sum()), self.filters.size(values.shape[1])))
        rows, lengths = np.array(values, float, order="C"), np.array(lengths, float)
        self._advance_rows(rows, lengths, np.array(wanted), features)
        return features

    @compiled
    def _advance_rows(self, rows: Matrix, lengths: Vector, wanted: Mask, features: Matrix) -> None:
        written = 0
        for t in range(len(rows)):
            self.take(rows[t], lengths[t])
            if wanted[t]:
                self.write(features[written])
                written += 1

    @compiled
    def take(self, values: Vector, length: float) -> None:
        """One row, `length` samples after the last. A missing value is held."""
        recent = self.recent
        longest_run = self._knots[-1] if len(self._knots) else 0.0
        totalled = max(0.0, min(length, longest_run - self.age))
        self.age += length
        self._delay_by(length)
        for signal in range(len(values)):
            if not np.isnan(values[signal]):
                if np.isnan(recent[0, signal]):
                    self.settle(signal, values[signal])
                recent[0, signal] = values[signal]
            self.totals[signal] += totalled * recent[0, signal]
        self._lag_by(length)

    @compiled
    def _delay_by(self, length: float) -> None:
        """Moves `recent` by the nearest whole number of samples, and keeps the rest for later."""
        recent = self.recent
        moves = int(self.phase + length + 0.5)
        self.phase += length - moves
        for ago in range(len(recent) - 1, 0, -1):
            for signal in range(recent.shape[1]):
                recent[ago, signal] = recent[max(ago - moves, 0), signal]

    @compiled
    def _lag_by(self, length: float) -> None:
        """Each stage of a chain follows the one before it, and the first the newest value."""
        for chain in range(len(self.chains)):
            source = self.recent[0]
            for stage in range(_STAGES):
                kept = self._kept[chain, stage]
                if length != 1:
                    kept = kept**length
                output = self.chains[chain, stage]
                for signal in range(len(output)):
                    output[signal] = kept * output[signal] + (1 - kept) * source[signal]
                source = output

    @compiled
    def settle(self, signal: int, value: float) -> None:
        """As if the signal had been at `value` for ever."""
        self.totals[signal] = 0.0
        for i in range(len(self.recent)):
            self.recent[i, signal] = value
        for chain in range(len(self.chains)):
            for stage in range(_STAGES):
                self.chains[chain, stage, signal] = value

    @compiled
    def write(self, features: Vector) -> None:
        """Those of a signal that has had no value are NaN."""
        at = 0
        for signal in range(len(self.totals)):
            for i in range(len(self.recent)):
                features[at + i] = self.recent[i, signal]
            at += len(self.recent)
            for chain in range(len(self.chains)):
                features[at + chain] = self.chains[chain, _STAGES - 1, signal]
            at += len(self.chains)
            features[at] = self.totals[signal]
            at += 1
        for i in range(len(self._knots)):
            features[at + i] = min(self.age, self._knots[i])

    def revise(self, change: Array) -> None:
        """Adds to the newest values."""
        self.recent[0] += change
        passed_on = np.cumprod(1 - self._kept, axis=1)  # The share that reached each stage.
        self.chains += passed_on[:, :, None] * change
        self.totals += change


class ErrorMemory(FilterMemory):
    """How wrong a `FilterMemory` may be, where values were missing. It fades as that does."""

    _pulse: FilterMemory  # Of one signal.
    _size: Vector  # (1,)
    _zeros: Vector  # (signals,)

    def __init__(self, filters: Filters, signals: int) -> None:
        super().__init__(filters, signals)
        self._pulse = FilterMemory(filters, 1)
        self._size, self._zeros = np.zeros(1), np.zeros(signals)
        self.fade(0.0)

    @compiled
    def fade(self, length: float) -> None:
        self.take(self._zeros, length)

    @compiled
    def add_pulse(self, signal: int, size: float, length: float) -> None:
        """As if the signal had been higher by `size`, for the last `length` samples."""
        pulse = self._pulse
        pulse.age = pulse.phase = 0.0
        pulse.settle(0, 0.0)
        fill(self._size, size)
        pulse.take(self._size, 0.0)
        pulse.take(self._size, length)
        self.totals[signal] += pulse.totals[0]
        for i in range(len(self.recent)):
            self.recent[i, signal] += pulse.recent[i, 0]
        for chain in range(len(self.chains)):
            for stage in range(_STAGES):
                self.chains[chain, stage, signal] += pulse.chains[chain, stage, 0]

    @compiled
    def largest(self, signal: int) -> float:
        found = abs(self.totals[signal])
        for i in range(len(self.recent)):
            found = max(found, abs(self.recent[i, signal]))
        for chain in range(len(self.chains)):
            for stage in range(_STAGES):
                found = max(found, abs(self.chains[chain, stage, signal]))
        return found
