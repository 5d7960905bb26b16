"""Which of a log's columns could be signals, when the user names none."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._types import Cell
from ...errors import InputError, quoted
from ..table import find_column, run_column, seconds, spelt_as_in

MAX_TAGS = 500
LAB_VALUES = "lab values"
_LAB_SHARE = 0.05  # A column with values in fewer of its file's rows is a lab's.
_WITH_THE_STATE = 0.9  # So is one with this share of its values in the rows of a sampled state.
_SAMPLED_SHARE = 0.5  # A state with values in fewer of the rows is sampled.
_CLOCK_CORRELATION = 1 - 1e-7


def sort_columns(
    logs: Sequence[pd.DataFrame], states: Sequence[str], ignore: Sequence[str], run: str | None
) -> tuple[list[str], dict[str, list[str]]]:
    """The candidates, and the columns that are passed over, by the reason."""
    taken = set[Cell]()
    for log in logs:
        taken.update(find_column(log.columns, name) for name in (*states, *ignore))
    taken.update(run_column(log, run) for log in logs)

    candidates = []
    passed_over: dict[str, list[str]] = {}
    for name in _other_columns(logs, taken):
        if reason := unfit_as_signal(logs, name, states):
            passed_over.setdefault(reason, []).append(name)
        else:
            candidates.append(name)
    return candidates, passed_over


def _other_columns(logs: Sequence[pd.DataFrame], taken: set[Cell]) -> Iterator[str]:
    """Each once, though a later log may spell it differently."""
    seen: list[str] = []
    for log in logs:
        for name in log.columns:
            if name in taken or name in seen:
                continue
            if name in logs[0] or find_column(seen, name) is None:
                seen.append(name)
                yield name


def check_ignored(tables: Sequence[pd.DataFrame], ignore: Sequence[str], named: list[str]) -> None:
    for name in ignore:
        spelt_as_in(tables, name)
        if find_column(dict.fromkeys(named), name) is not None:
            raise InputError(f"{name!r} has a role and is also to be ignored; choose one.")


def check_count(candidates: list[str], passed_over: dict[str, list[str]]) -> None:
    if not candidates:
        reasons = "".join(f" {quoted(names)}: {why}." for why, names in passed_over.items())
        raise InputError(
            f"No column is left to estimate from.{reasons} Give a log with the plant's signals."
        )
    if len(candidates) > MAX_TAGS:
        raise InputError(
            f"There are {len(candidates)} tags to choose from, and at most {MAX_TAGS} can be "
            "tried; export those of this unit alone, or leave some out with --ignore."
        )


def unfit_as_signal(logs: Sequence[pd.DataFrame], name: str, states: Sequence[str]) -> str | None:
    """Why the column cannot be a signal, or None if it can."""
    columns = [find_column(log.columns, name) for log in logs]
    if None in columns:
        return "not in every log"
    if _is_estimate(logs[0], name):
        return "a soft sensor's own estimates"

    series = [log[column] for log, column in zip(logs, columns)]
    filled = [each.dropna() for each in series if each.notna().any()]
    if not filled:
        return "empty"
    if not all(pd.api.types.is_numeric_dtype(each) for each in filled):
        return "text"
    if min(each.min() for each in filled) == max(each.max() for each in filled):
        return "constant"
    if _are_lab_values(logs, columns, states):
        return LAB_VALUES
    if all(map(_is_clock, filled)):
        return "a clock or counter"
    return None


def _is_estimate(log: pd.DataFrame, name: str) -> bool:
    """Whether it is one of a pair like "x_estimate" and "x_std", as in a service's store."""
    state, _, ending = str(name).rpartition("_")
    return ending in ("estimate", "std") and {f"{state}_estimate", f"{state}_std"} <= set(log)


def _are_lab_values(
    logs: Sequence[pd.DataFrame], columns: list[Cell], states: Sequence[str]
) -> bool:
    """`columns` has the column's name in each log."""
    rows = values = values_with_state = 0
    for log, column in zip(logs, columns):
        has_value = log[column].notna().to_numpy()
        rows += log.attrs.get("own rows", {}).get(column, len(log))
        values += has_value.sum()
        values_with_state += (has_value & _has_sampled_state(log, states)).sum()
    return values < _LAB_SHARE * rows or values_with_state >= _WITH_THE_STATE * values


def _has_sampled_state(log: pd.DataFrame, states: Sequence[str]) -> np.ndarray:
    """Whether each row has a value of a state that is only sampled."""
    found = np.zeros(len(log), bool)
    for state in states:
        column = find_column(log.columns, state)
        if column is not None and log[column].notna().mean() < _SAMPLED_SHARE:
            found |= log[column].notna().to_numpy()
    return found


def _is_clock(column: pd.Series) -> bool:
    """Whether it rises in step with the time or the rows. A model would fit a drift to such a
    column, and carry that on for ever."""
    if len(column) < 3 or not column.is_monotonic_increasing or column.nunique() < len(column):
        return False
    clocks = seconds(column.index), np.arange(len(column))
    values = column.to_numpy(float)
    return any(np.corrcoef(clock, values)[0, 1] > _CLOCK_CORRELATION for clock in clocks)
