"""The training logs as arrays, checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._compiled import Array
from ..errors import InputError, require_known
from ..logs.table import (
    Logs,
    as_logs,
    is_row_numbers,
    numbers,
    run_rows,
    run_times,
    source_of,
    typical_step,
    units_of,
)
from ..model.checks import check_names


def complete(rows: Array) -> np.ndarray:
    return np.asarray(np.isfinite(rows).all(axis=1))


@dataclass(frozen=True)
class Run:
    clock: Array  # (rows,) time in samples
    x: Array  # (rows, states)
    u: Array
    y: Array
    is_start: bool = True  # False for a piece from the middle of a run.

    def __len__(self) -> int:
        return len(self.clock)

    def __getitem__(self, rows: slice) -> "Run":
        is_start = self.is_start and not rows.start
        return Run(self.clock[rows], self.x[rows], self.u[rows], self.y[rows], is_start)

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
        return min(zip(counts.tolist(), self.measured))

    def thinned(self, rows: int, piece: int) -> "Campaign":
        """About that many rows, in evenly spread runs or pieces of runs."""
        if self.rows <= rows:
            return self
        pieces = [run[i : i + piece] for run in self.runs for i in range(0, len(run), piece)]
        count = max(1, round(len(pieces) * rows / self.rows))
        return self.of([pieces[int((i + 0.5) * len(pieces) / count)] for i in range(count)])


def gather(
    logs: Logs,
    states: Sequence[str],
    measured: Sequence[str],
    inputs: Sequence[str],
    run: str | None,
    units: Mapping[str, str],
) -> Campaign:
    check_names(states, measured, inputs)
    logs = as_logs(logs)
    numbered = Counter(is_row_numbers(log.index) for log in logs)
    if len(numbered) > 1:
        raise InputError(
            "Some logs have times and others only row numbers; give all of them times."
        )
    runs, units = [], dict(units)
    require_known("column", units, [*states, *inputs, *measured])
    for log in logs:  # The first unit that is given for a column is the model's.
        units = units_of(log, [*states, *inputs, *measured]) | units
    for log in logs:
        x, u, y = (numbers(log, names, units) for names in (states, inputs, measured))
        for rows in run_rows(log, run):
            index = log.index[rows]
            times = index.to_numpy(float) if numbered[True] else run_times(index, source_of(log))
            runs.append(Run(times, x[rows], u[rows], y[rows]))
    steps = np.concatenate([np.diff(each.clock) for each in runs])
    sample_time = None if numbered[True] or not len(steps) else typical_step(steps)
    runs = [
        Run((r.clock - r.clock[:1]) / (sample_time or 1), r.x, r.u, r.y) for r in runs if len(r)
    ]
    if sample_time:
        _check_rates(runs, sample_time)
    campaign = Campaign(list(states), list(inputs), list(measured), sample_time, runs, units)
    _check(campaign)
    return campaign


def _check_rates(runs: list[Run], sample_time: float) -> None:
    for run in runs:
        ratio = typical_step(np.diff(run.clock)) if len(run) > 10 else 1.0
        if not 0.67 < ratio < 1.5:
            raise InputError(
                f"The runs have different sample times, {sample_time:g} s and "
                f"{ratio * sample_time:g} s; read them all with one (--sample-time)."
            )


def _check(campaign: Campaign) -> None:
    names = campaign.states + campaign.inputs + campaign.measured
    needed = max(10, 3 * (len(campaign.states) + len(campaign.inputs) + 1))
    if campaign.rows > needed:
        columns = np.vstack([np.hstack([run.x, run.u, run.y]) for run in campaign.runs]).T
        for name, column in zip(names, columns):
            known = column[np.isfinite(column)]
            if len(known) < needed:
                raise InputError(
                    f"Column {name!r} has only {len(known)} values; give a log with at least "
                    f"{needed}, or leave it out."
                )
            if known.min() == known.max():
                raise InputError(
                    f"Column {name!r} is constant at {known[0]:g}, so nothing can be learned about "
                    "it; leave it out, or add a log in which it moves."
                )
    if campaign.rows > needed > campaign.pairs:
        emptiest = names[int(np.isnan(columns[: -len(campaign.measured)]).sum(axis=1).argmax())]
        raise InputError(
            f"Too few rows: only {campaign.pairs} pairs of consecutive rows hold every state and "
            f"input, and {emptiest!r} is missing most; read the log at that column's rate "
            "(--sample-time), or with --fill hold if only changes are logged."
        )
    if campaign.pairs < needed:
        raise InputError(
            f"Too few rows: only {campaign.pairs} pairs of consecutive rows hold every state and "
            f"input; give a log with at least {needed}."
        )
    count, name = campaign.scarcest()
    if count < needed:
        raise InputError(
            f"Column {name!r} has only {count} values in rows that hold every state; give a log "
            f"with at least {needed}, or leave it out."
        )
