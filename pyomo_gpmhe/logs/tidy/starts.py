"""What each run starts from, such as a batch's charge."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._types import Argument, Cell
from ...errors import InputError, positive, quoted, unknown_name, warn
from ..cells.kinds import text_of
from ..cells.numerals import evidence, to_numbers
from ..files.opening import open_sheets
from ..options import Findings, Options
from ..table import find_column, name_key, numbers, run_column, run_rows
from .merging import first_file


class Start(NamedTuple):
    """By state. Either may leave states out."""

    values: dict[str, float]
    stds: dict[str, float]


class RunStarts(dict[str | None, Start]):
    """Of one log, by the label of the run. A log that is one run has the label None."""

    def of(self, log: pd.DataFrame, run: str | None, row: int) -> Start | None:
        """Of the run that this row is in."""
        return self.get(_label(log, run, row))


def start_column(state: str) -> str:
    """Under which a service stores what a run started from."""
    return f"start of {state}"


def _logged_starts(log: pd.DataFrame, run: str | None, states: list[str]) -> RunStarts:
    found = RunStarts()
    logged = {state: log[start_column(state)] for state in states if start_column(state) in log}
    for rows in (rows for rows in run_rows(log, run) if len(rows)) if logged else []:
        first = {state: column.iloc[rows[0]] for state, column in logged.items()}
        if values := {state: float(value) for state, value in first.items() if pd.notna(value)}:
            found[_label(log, run, rows[0])] = Start(values, {})
    return found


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
    runs = [
        (own, label, _names_of(log, label))
        for own, log in zip(found, logs)
        for label in (_label(log, run, rows[0]) for rows in run_rows(log, run) if len(rows))
    ]
    table, labels = _labelled(_as_table(given, states), states, run)
    starts = _starts_in(table, states, units)
    if labels is None:
        if len(starts) not in (1, len(runs)):
            raise InputError(
                f"There are {len(starts)} starts for {len(runs)} runs; give one for each, or a "
                "column that names the run."
            )
        for i, (own, label, _) in enumerate(runs):
            own[label] = starts[i % len(starts)]
        return found
    by_label, without = dict(zip(map(name_key, labels), starts)), []
    for own, label, names in runs:
        if known := [name for name in map(name_key, names) if name in by_label]:
            own[label] = by_label[known[0]]
        else:
            without.append(names[0])
    unmatched = f"The starts are for {quoted(labels)}, and none is for {quoted(without)}"
    if without and len(without) == len(runs):
        raise InputError(f"{unmatched}; name each run by its label, its file or its folder.")
    if without:
        warn(f"{unmatched}, which starts as if nothing were known of its charge.")
    return found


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
    if hasattr(given, "keys"):
        entries = dict(given)
        if entries and all(hasattr(each, "keys") for each in entries.values()):
            return pd.DataFrame(map(dict, entries.values()), pd.Index(list(entries), name="run"))
        return pd.DataFrame([entries])
    if isinstance(given, (list, tuple)) and all(hasattr(each, "keys") for each in given):
        return pd.DataFrame(map(dict, given))
    raise InputError(
        f"starts is a {type(given).__name__}; give a table with a row for each run and a column "
        "for each state, or a mapping like {run: {state: value}}."
    )


def _value_columns(columns: Sequence[Cell], states: list[str]) -> dict[str, Cell]:
    wanted = [*states, *(f"{name}_std" for name in states)]
    found = {name: find_column(columns, name) for name in wanted}
    return {name: column for name, column in found.items() if column is not None}


def _read(path: Path, states: list[str]) -> pd.DataFrame:
    try:
        for sheet in open_sheets(path, Options(), Findings()):
            for i, row in enumerate(sheet.head):
                names = {j: text_of(cell) for j, cell in enumerate(row) if text_of(cell)}
                if not (wanted := _value_columns(list(names.values()), states)):
                    continue
                body = sheet.below(i).dropna(how="all")
                proved = evidence(body.to_numpy(object).ravel())[0]
                mark = proved.pop() if len(proved) == 1 else sheet.usual_decimal
                table = body.dropna(how="all", axis=1).rename(columns=names)
                for name in (name for name in wanted.values() if name in table):
                    parsed = to_numbers(table[name], name, mark)
                    if parsed is not None and (np.isnan(parsed[0]) == table[name].isna()).all():
                        table[name] = parsed[0]
                table.attrs["source"] = str(path)
                return table.reset_index(drop=True)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    raise InputError(f"{path} has no column for any of {quoted(states)}; name them in its header.")


def _labelled(
    table: pd.DataFrame, states: list[str], run: str | None
) -> tuple[pd.DataFrame, list[str] | None]:
    """The table's values, and the run that each row names, if it does."""
    wanted = list(_value_columns(list(table), states).values())
    if not wanted or not len(table):
        raise unknown_name("column", states[0], table.columns, " among the starts")
    others = [column for column in table if column not in wanted]
    column = find_column(others, run) if run else None
    is_numbered = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    if column is None and is_numbered and others and others[0] == table.columns[0]:
        column = others[0]
    if unused := [each for each in others if each != column]:
        warn(f"The starts have {quoted(unused)}, which is no state; it is left out.")
    if column is None and is_numbered:
        return table, None
    labels = list(map(text_of, table.index if column is None else table[column]))
    if twice := {label: None for label in labels if labels.count(label) > 1}:
        raise InputError(f"There are several starts for {quoted(twice)}; keep one for each run.")
    return table, labels


def _starts_in(table: pd.DataFrame, states: list[str], units: Mapping[str, str]) -> list[Start]:
    names = list(_value_columns(list(table), states))
    both_units = {name + end: unit for name, unit in units.items() for end in ("", "_std")}
    starts = []
    for row in numbers(table, names, both_units).tolist():
        known = {name: value for name, value in zip(names, row) if np.isfinite(value)}
        stds = {name: known[f"{name}_std"] for name in states if f"{name}_std" in known}
        starts.append(
            Start(
                {name: known[name] for name in states if name in known},
                {name: positive(f"The std of {name!r}", std) for name, std in stds.items()},
            )
        )
    return starts
