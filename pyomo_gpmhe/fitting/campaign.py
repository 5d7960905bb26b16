"""The training data as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._compiled import Array
from ..logs.tidy.starts import Start
from ..model.calibration import Cadence


def complete(rows: Array) -> np.ndarray:
    return np.asarray(np.isfinite(rows).all(axis=1))


@dataclass(frozen=True)
class Run:
    clock: Array  # (rows,) time in samples
    x: Array  # (rows, states)
    u: Array
    y: Array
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
        known, steps = complete(self.x), np.diff(self.clock)
        return known[:-1] & known[1:] & complete(self.u[:-1]) & (np.abs(steps - 1) < 0.5)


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
    notes: tuple[str, ...] = ()  # For the summary, as are the
    doubts: tuple[str, ...] = ()
    cadence: Cadence = field(default_factory=Cadence)

    @property
    def signals(self) -> list[str]:
        return self.inputs + self.measured

    def signal_values(self, run: Run, names: Sequence[str]) -> Array:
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

    def readings(self, signal: str) -> Array:
        """In every row of every run."""
        return np.concatenate([self.column(run, signal) for run in self.runs])

    def logged(self, state: str) -> Array:
        """In every row of every run, with NaN where it is not known."""
        return np.concatenate([run.x[:, self.states.index(state)] for run in self.runs])

    def with_inputs(self, names: Sequence[str]) -> "Campaign":
        """With those of the inputs that are among `names`, and all that is known of them."""
        kept = [i for i, name in enumerate(self.inputs) if name in names]
        dropped, cadence = set(self.inputs) - set(names), self.cadence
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

    def of(self, runs: Sequence[Run]) -> "Campaign":
        return replace(self, runs=[run for run in runs if len(run)])

    def where_logged(self) -> "Campaign":
        """Without the ends of runs, and the whole runs, in which some state is not logged."""
        spans = [(run, np.flatnonzero(run.paired()).tolist()) for run in self.runs]
        return self.of([run[rows[0] : rows[-1] + 2] for run, rows in spans if rows])

    def scarcest(self) -> tuple[int, str]:
        """The measured signal that has the fewest values beside a training pair, and how many."""
        counts = sum(
            (np.isfinite(run.y[:-1][run.paired()]).sum(axis=0) for run in self.runs),
            np.zeros(len(self.measured), int),
        )
        return min(zip(counts.tolist(), self.measured), default=(self.pairs, ""))

    def thinned(self, rows: int, piece: int) -> "Campaign":
        """About that many rows, in evenly spread runs or pieces of runs."""
        if self.rows <= rows:
            return self
        pieces = [run[i : i + piece] for run in self.runs for i in range(0, len(run), piece)]
        count = max(1, round(len(pieces) * rows / self.rows))
        return self.of([pieces[int((i + 0.5) * len(pieces) / count)] for i in range(count)])
