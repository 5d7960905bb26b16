"""The training data as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._compiled import Array
from ..logs.tidy.starts import Start
from ..model.calibration import Cadence

_STEP_TOLERANCE = 0.5  # Of a sample.


def complete(rows: Array) -> np.ndarray:
    """For each row, whether it has no missing value."""
    return np.asarray(np.isfinite(rows).all(axis=1))


def is_about_one_sample(steps: Array) -> np.ndarray:
    """For each step between rows, whether it is nearer to one sample than to none or two."""
    return np.abs(steps - 1) < _STEP_TOLERANCE


def evenly_picked(count: int, total: int) -> list[int]:
    """The middles of `count` equal parts of `range(total)`."""
    return [int((i + 0.5) * total / count) for i in range(count)]


class Roles(NamedTuple):
    """The names that the user gave."""

    states: list[str]
    measured: list[str]
    inputs: list[str]


class Place(NamedTuple):
    """Where a value is in a campaign."""

    run: int
    row: int  # Within the run.


@dataclass(frozen=True)
class Run:
    clock: Array  # (rows,) time in samples
    x: Array  # (rows, states)
    u: Array  # (rows, inputs)
    y: Array  # (rows, measured)
    is_start: bool = True  # False for a piece from the middle of a run.
    index: pd.Index | None = None  # The rows' times as the log has them, for messages.
    start: Start | None = None  # If the user has given it.

    def when(self, row: int) -> str:
        return f"row {row}" if self.index is None else str(self.index[row])

    def __len__(self) -> int:
        return len(self.clock)

    def __getitem__(self, rows: slice) -> "Run":
        is_start = self.is_start and not rows.start
        start = self.start if is_start else None
        index = None if self.index is None else self.index[rows]
        return Run(
            self.clock[rows], self.x[rows], self.u[rows], self.y[rows], is_start, index, start
        )

    def paired(self) -> np.ndarray:
        """For each row but the last: whether it and the next make a training pair."""
        has_states, has_inputs = complete(self.x), complete(self.u[:-1])
        is_one_step = is_about_one_sample(np.diff(self.clock))
        return has_states[:-1] & has_states[1:] & has_inputs & is_one_step

    def steps_before(self) -> Array:
        """For each row, the samples since the one before it. 0 for the first."""
        return np.diff(self.clock, prepend=self.clock[0])


@dataclass(frozen=True)
class Campaign:
    states: list[str]
    inputs: list[str]
    measured: list[str]
    sample_time: float | None
    runs: list[Run]
    units: dict[str, str]
    # Whether the inputs are candidates, of which the model keeps those that it needs.
    is_open: bool = False
    notes: tuple[str, ...] = ()  # For the summary.
    doubts: tuple[str, ...] = ()  # For the summary, and to be given as warnings.
    cadence: Cadence = field(default_factory=Cadence)

    @property
    def signals(self) -> list[str]:
        return self.inputs + self.measured

    @property
    def targets(self) -> list[str]:
        """What a dynamic model has equations for. A state with its own sensor is in it twice."""
        return self.states + self.measured

    def signal_values(self, run: Run, names: Sequence[str]) -> Array:
        """As (rows, names)."""
        if list(names) == self.inputs:
            return np.ascontiguousarray(run.u)
        values = np.empty((len(run), len(names)))
        for i, name in enumerate(names):
            values[:, i] = self.column(run, name)
        return values

    def column(self, run: Run, signal: str) -> Array:
        if signal in self.measured:
            return run.y[:, self.measured.index(signal)]
        return run.u[:, self.inputs.index(signal)]

    def signal_columns(self, signal: str) -> list[Array]:
        """A view into each run."""
        return [self.column(run, signal) for run in self.runs]

    def state_columns(self, state: str) -> list[Array]:
        """A view into each run."""
        return [run.x[:, self.states.index(state)] for run in self.runs]

    def readings(self, signal: str) -> Array:
        """In every row of every run."""
        return np.concatenate(self.signal_columns(signal))

    def logged(self, state: str) -> Array:
        """In every row of every run, with NaN where it is not known."""
        return np.concatenate(self.state_columns(state))

    def count(self, state: str) -> int:
        """The number of rows that hold a value of it."""
        return int(np.isfinite(self.logged(state)).sum())

    def with_note(self, note: str) -> "Campaign":
        return replace(self, notes=(*self.notes, note))

    def with_doubt(self, doubt: str) -> "Campaign":
        return replace(self, doubts=(*self.doubts, doubt))

    def without_values(self, state: str, places: Sequence[Place]) -> "Campaign":
        runs = [replace(run, x=run.x.copy()) for run in self.runs]
        for run, row in places:
            runs[run].x[row, self.states.index(state)] = np.nan
        return replace(self, runs=runs)

    def with_inputs(self, names: Sequence[str]) -> "Campaign":
        """With those of the inputs that are among `names`, and all that is known of them."""
        kept = [i for i, name in enumerate(self.inputs) if name in names]
        dropped = set(self.inputs) - set(names)
        cadence = self.cadence
        patience = {name: wait for name, wait in cadence.patience.items() if name not in dropped}
        return replace(
            self,
            inputs=[self.inputs[i] for i in kept],
            runs=[replace(run, u=run.u.take(kept, axis=1)) for run in self.runs],
            units={name: unit for name, unit in self.units.items() if name not in dropped},
            cadence=replace(cadence, patience=patience),
        )

    @property
    def rows(self) -> int:
        return sum(len(run) for run in self.runs)

    @property
    def pairs(self) -> int:
        return sum(int(run.paired().sum()) for run in self.runs)

    @property
    def longest_run(self) -> int:
        return max(len(run) for run in self.runs)

    def of(self, runs: Sequence[Run]) -> "Campaign":
        """With these runs in place of its own, less the empty ones."""
        return replace(self, runs=[run for run in runs if len(run)])

    def where_logged(self) -> "Campaign":
        """Without the ends of runs, and the whole runs, in which some state is not logged."""
        runs = []
        for run in self.runs:
            pair_starts = np.flatnonzero(run.paired()).tolist()
            if pair_starts:
                last_row = pair_starts[-1] + 1
                runs.append(run[pair_starts[0] : last_row + 1])
        return self.of(runs)

    def scarcest(self) -> tuple[int, str]:
        """The fewest values that a measured signal has beside training pairs, and its name."""
        counts = np.zeros(len(self.measured), int)
        for run in self.runs:
            counts += np.isfinite(run.y[:-1][run.paired()]).sum(axis=0)
        return min(zip(counts.tolist(), self.measured), default=(self.pairs, ""))

    def thinned(self, rows: int, piece_rows: int) -> "Campaign":
        """About that many rows, in evenly spread runs or pieces of runs."""
        if self.rows <= rows:
            return self
        pieces = []
        for run in self.runs:
            pieces += [run[i : i + piece_rows] for i in range(0, len(run), piece_rows)]
        count = max(1, round(len(pieces) * rows / self.rows))
        return self.of([pieces[i] for i in evenly_picked(count, len(pieces))])
