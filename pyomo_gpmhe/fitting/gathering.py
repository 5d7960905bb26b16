"""From the user's logs and lab tables to a campaign."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._compiled import Array
from .._types import Argument
from ..errors import InputError, quoted, require_known
from ..logs.cells.kinds import text_of
from ..logs.table import (
    Logs,
    as_logs,
    is_row_numbers,
    numbers,
    run_column,
    run_rows,
    run_times,
    source_of,
    spelt_as_in,
    typical_step,
    units_of,
)
from ..logs.tidy import tags
from ..logs.tidy.labs import as_lab_tables, set_apart, states_in
from ..logs.tidy.merging import merged
from ..logs.tidy.starts import starts_by_log
from ..model.checks import check_names
from .cadence import with_cadence
from .campaign import Campaign, Run
from .placing import LoggedRun, place_labs


def gather(
    logs: Logs,
    states: Sequence[str],
    measured: Sequence[str],
    inputs: Sequence[str],
    run: str | None,
    units: Mapping[str, str],
    *,
    labs: Logs | None = None,
    ignore: Sequence[str] = (),
    starts: Argument = None,
    states_are_optional: bool = False,
) -> Campaign:
    """With neither `measured` nor `inputs`, every column that could be a signal is an input."""
    states, measured, inputs = list(states), list(measured), list(inputs)
    hidden = [name for name in states if name not in measured]
    logs, lab_tables = _logs_and_lab_tables(logs, labs, hidden, run)
    tables = [*logs, *lab_tables]
    tags.check_ignored(tables, ignore, states + measured + inputs)

    is_open = not (measured or inputs)
    notes = []
    if is_open:
        inputs, passed_over = tags.sort_columns(logs, states, ignore, run)
        notes = [f"Passed over ({why}): {quoted(names)}." for why, names in passed_over.items()]
        tags.check_count(inputs, passed_over)
    # There may be more candidates than a model can have inputs.
    check_names(states, measured, inputs[:1] if is_open else inputs)
    if not states_are_optional:
        for name in states:
            spelt_as_in(tables, name)  # It refuses a name that no table has.

    columns = states + inputs + measured
    if not is_open:
        require_known("column", units, columns)
    units = dict(units)
    for table in tables:  # The first unit that is given for a column is the model's.
        units = units_of(table, columns) | units

    logged, runs = [], []
    for log, own_starts in zip(logs, starts_by_log(starts, logs, run, states, units)):
        x = _states(log, states, units)
        u = numbers(log, inputs, units)
        y = numbers(log, measured, units)
        for each in _runs_of(log, run):
            logged.append(each)
            rows = each.rows
            start = own_starts.get(each.label)
            runs.append(
                Run(each.times, x[rows], u[rows], y[rows], index=log.index[rows], start=start)
            )
    if not runs:
        raise InputError("Too few rows: the log has none.")

    sample_time = _sample_time(logged)
    runs = [replace(each, clock=(each.clock - each.clock[0]) / (sample_time or 1)) for each in runs]
    campaign = Campaign(states, inputs, measured, sample_time, runs, units, is_open, tuple(notes))
    campaign = with_cadence(campaign)
    place_labs(campaign, lab_tables, logged, run)
    return campaign


def _logs_and_lab_tables(
    logs: Logs, labs: Logs | None, hidden: list[str], run: str | None
) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """A lab table may be among the `logs` too. Logs of the same times are merged."""
    logs, lab_tables = set_apart(as_logs(logs), hidden)
    lab_tables += as_lab_tables(labs)
    logs = merged(logs, run)
    if len({is_row_numbers(log.index) for log in logs}) > 1:
        raise InputError(
            "Some logs have times and others only row numbers; give all of them times."
        )
    return logs, lab_tables


def _states(log: pd.DataFrame, states: list[str], units: dict[str, str]) -> Array:
    """A state may be in other logs only, or in the lab's tables."""
    x = np.full((len(log), len(states)), np.nan)
    present = states_in(log, states)
    x[:, [states.index(name) for name in present]] = numbers(log, present, units)
    return x


def _runs_of(log: pd.DataFrame, run: str | None) -> list[LoggedRun]:
    column = run_column(log, run)
    numbered = is_row_numbers(log.index)
    if not len(log):
        return []

    found = []
    for rows in run_rows(log, run):
        index = log.index[rows]
        times = index.to_numpy(float) if numbered else run_times(index, source_of(log))
        label = None if column is None else text_of(log[column].iloc[rows[0]])
        # A slice makes no copy, which counts on a year of data.
        is_block = rows[-1] - rows[0] + 1 == len(rows)
        own_rows = np.s_[rows[0] : rows[-1] + 1] if is_block else rows
        found.append(LoggedRun(log, own_rows, label, times))
    return found


def _sample_time(runs: list[LoggedRun]) -> float | None:
    steps = np.concatenate([np.diff(each.times) for each in runs])
    if is_row_numbers(runs[0].log.index) or not len(steps):
        return None
    return typical_step(steps)
