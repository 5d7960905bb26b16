"""What each run starts from, such as a batch's charge."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._types import Argument, Cell
from ...errors import InputError, positive, quoted, unknown_name, warn
from ..cells.kinds import Row, text_of
from ..table import find_column, name_key, numbers, run_column, run_rows
from .merging import first_file
from .small_tables import find_table


class Start(NamedTuple):
    """By state. Either may leave states out."""

    values: dict[str, float]
    stds: dict[str, float]


class RunStarts(dict[str | None, Start]):
    """Of one log, by the label of the run. A log that is one run has the label None."""

    def of(self, log: pd.DataFrame, run: str | None, row: int) -> Start | None:
        """Of the run that this row is in."""
        return self.get(_label(log, run, row))


class _Run(NamedTuple):
    starts: RunStarts  # Of its log, where its own start is to go.
    label: str | None
    names: list[str]  # By which a table of starts may call it.

    def start_from(self, start: Start) -> None:
        self.starts[self.label] = start


def start_column(state: str) -> str:
    """The column in which a service stores the value that a run started from."""
    return f"start of {state}"


def starts_by_log(
    given: Argument,
    logs: Sequence[pd.DataFrame],
    run: str | None,
    states: list[str],
    units: Mapping[str, str],
) -> list[RunStarts]:
    """docs/hybrid.md lists the forms that `given` may have."""
    if isinstance(given, RunStarts):
        return [given]
    if given is None:
        return [_logged_starts(log, run, states) for log in logs]

    found = [RunStarts() for _ in logs]
    runs = []
    for log, own_starts in zip(logs, found):
        for row in _first_rows(log, run):
            label = _label(log, run, row)
            runs.append(_Run(own_starts, label, _names_of(log, label)))

    table = _as_table(given, states)
    labels = _run_labels(table, states, run)
    starts = _starts_in(table, states, units)
    if labels is None:
        _assign_in_order(starts, runs)
    else:
        _assign_by_name(starts, labels, runs)
    return found


def _logged_starts(log: pd.DataFrame, run: str | None, states: list[str]) -> RunStarts:
    """Those that a service has stored in the first row of each run."""
    found = RunStarts()
    logged = {state: log[start_column(state)] for state in states if start_column(state) in log}
    if not logged:
        return found
    for row in _first_rows(log, run):
        cells = {state: column.iloc[row] for state, column in logged.items()}
        values = {state: float(cell) for state, cell in cells.items() if pd.notna(cell)}
        if values:
            found[_label(log, run, row)] = Start(values, stds={})
    return found


def _assign_in_order(starts: list[Start], runs: list[_Run]) -> None:
    if len(starts) == 1:
        starts = starts * len(runs)
    if len(starts) != len(runs):
        raise InputError(
            f"There are {len(starts)} starts for {len(runs)} runs; give one for each, or a "
            "column that names the run."
        )
    for run, start in zip(runs, starts):
        run.start_from(start)


def _assign_by_name(starts: list[Start], labels: list[str], runs: list[_Run]) -> None:
    by_key = {name_key(label): start for label, start in zip(labels, starts)}
    unmatched = []
    for run in runs:
        known = [key for key in map(name_key, run.names) if key in by_key]
        if known:
            run.start_from(by_key[known[0]])
        else:
            unmatched.append(run.names[0])
    if not unmatched:
        return

    mismatch = f"The starts are for {quoted(labels)}, and none is for {quoted(unmatched)}"
    if len(unmatched) == len(runs):
        raise InputError(f"{mismatch}; name each run by its label, its file or its folder.")
    warn(f"{mismatch}, which starts as if nothing were known of its charge.")


def _first_rows(log: pd.DataFrame, run: str | None) -> list[int]:
    return [rows[0] for rows in run_rows(log, run) if len(rows)]


def _label(log: pd.DataFrame, run: str | None, row: int) -> str | None:
    column = run_column(log, run)
    return None if column is None else text_of(log[column].iloc[row])


def _names_of(log: pd.DataFrame, label: str | None) -> list[str]:
    if label is not None:
        return [label]
    path = Path(first_file(log))
    return [str(path), path.name, path.stem, path.parent.name]


def _as_table(given: Argument, states: list[str]) -> pd.DataFrame:
    if isinstance(given, (str, os.PathLike)):
        return _read(Path(given), states)
    if isinstance(given, pd.DataFrame):
        return given
    if _is_mapping(given):
        entries = dict(given)
        is_by_run = entries and all(map(_is_mapping, entries.values()))
        if is_by_run:
            return pd.DataFrame(map(dict, entries.values()), pd.Index(list(entries), name="run"))
        return pd.DataFrame([entries])
    if isinstance(given, (list, tuple)) and all(map(_is_mapping, given)):
        return pd.DataFrame(map(dict, given))
    raise InputError(
        f"starts is a {type(given).__name__}; give a table with a row for each run and a column "
        "for each state, or a mapping like {run: {state: value}}."
    )


def _is_mapping(value: object) -> bool:
    """A pandas Series will do."""
    return hasattr(value, "keys")


def _std_name(state: str) -> str:
    return f"{state}_std"


def _value_columns(columns: Sequence[Cell], states: list[str]) -> dict[str, Cell]:
    """The column of each state and of each state's std, as far as there is one."""
    wanted = [*states, *map(_std_name, states)]
    found = {name: find_column(columns, name) for name in wanted}
    return {name: column for name, column in found.items() if column is not None}


def _read(path: Path, states: list[str]) -> pd.DataFrame:
    def value_columns_in(row: Row) -> list[str]:
        return list(_value_columns(list(_titles(row).values()), states).values())

    try:
        found = find_table(path, is_header=lambda row: bool(value_columns_in(row)))
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    if found is None:
        raise InputError(
            f"{path} has no column for any of {quoted(states)}; name them in its header."
        )

    table = found.body.dropna(how="all").dropna(how="all", axis="columns")
    table = table.rename(columns=_titles(found.header))
    for name in value_columns_in(found.header):
        values = found.numbers(table[name], name) if name in table else None
        if values is not None:  # Text stays, and is refused once the values are asked for.
            table[name] = values
    table.attrs["source"] = str(path)
    return table.reset_index(drop=True)


def _titles(header: Row) -> dict[int, str]:
    return {j: text for j, text in enumerate(map(text_of, header)) if text}


def _run_labels(table: pd.DataFrame, states: list[str], run: str | None) -> list[str] | None:
    """The run that each row names: in the column `run`, in the index, or else in the first column.
    None if the rows name no runs."""
    value_columns = list(_value_columns(list(table), states).values())
    if not value_columns or not len(table):
        raise unknown_name("column", states[0], table.columns, " among the starts")
    others = [column for column in table if column not in value_columns]
    is_numbered = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))

    label_column = find_column(others, run) if run else None
    if label_column is None and is_numbered and others and others[0] == table.columns[0]:
        label_column = others[0]
    if unused := [each for each in others if each != label_column]:
        warn(f"The starts have {quoted(unused)}, which is no state; it is left out.")
    if label_column is None and is_numbered:
        return None

    cells = table.index if label_column is None else table[label_column]
    labels = list(map(text_of, cells))
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"There are several starts for {quoted(repeated)}; keep one for each run.")
    return labels


def _starts_in(table: pd.DataFrame, states: list[str], units: Mapping[str, str]) -> list[Start]:
    """One for each row, in the model's units."""
    names = list(_value_columns(list(table), states))
    column_units = {}
    for name, unit in units.items():
        column_units[name] = column_units[_std_name(name)] = unit

    starts = []
    for row in numbers(table, names, column_units).tolist():
        known = {name: value for name, value in zip(names, row) if np.isfinite(value)}
        values = {state: known[state] for state in states if state in known}
        stds = {
            state: positive(f"The std of {state!r}", known[_std_name(state)])
            for state in states
            if _std_name(state) in known
        }
        starts.append(Start(values, stds))
    return starts
