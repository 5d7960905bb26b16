"""Which of a log's columns could be signals, when the user names none."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputError, quoted
from ..table import find_column, run_column, seconds, spelt_as_in

MAX_TAGS = 500
LAB_VALUES = "lab values"
_LAB_SHARE = 0.05  # A column with values in fewer of its file's rows is a lab's.
_WITH_THE_STATE = 0.9  # So is one with this share of its values in the rows of a sampled state.
_CLOCK_CORRELATION = 1 - 1e-7


def sort_columns(
    logs: Sequence[pd.DataFrame], states: Sequence[str], ignore: Sequence[str], run: str | None
) -> tuple[list[str], dict[str, list[str]]]:
    """The candidates, and the columns that are passed over, by the reason."""
    taken = {find_column(log.columns, name) for log in logs for name in (*states, *ignore)}
    taken |= {run_column(log, run) for log in logs}
    candidates, passed_over = [], dict[str, list[str]]()
    seen: list[str] = []
    for name in (name for log in logs for name in log.columns if name not in taken):
        if name in seen or (name not in logs[0] and find_column(seen, name) is not None):
            continue
        seen.append(name)
        if reason := unfit_as_signal(logs, name, states):
            passed_over.setdefault(reason, []).append(name)
        else:
            candidates.append(name)
    return candidates, passed_over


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
    rows = sum(log.attrs.get("own rows", {}).get(c, len(log)) for log, c in zip(logs, columns))
    values = sum(map(len, filled))
    with_state = sum(_beside_samples(log, each, states) for log, each in zip(logs, series))
    if values < _LAB_SHARE * rows or with_state >= _WITH_THE_STATE * values:
        return LAB_VALUES
    return "a clock or counter" if all(map(_is_clock, filled)) else None


def _is_estimate(log: pd.DataFrame, name: str) -> bool:
    """As in a service's store."""
    state, _, ending = str(name).rpartition("_")
    return ending in ("estimate", "std") and {f"{state}_estimate", f"{state}_std"} <= set(log)


def _beside_samples(log: pd.DataFrame, column: pd.Series, states: Sequence[str]) -> int:
    """How many of the column's values share a row with a state that is only sampled."""
    known = np.zeros(len(log), bool)
    for name in (find_column(log.columns, name) for name in states):
        if name is not None and log[name].notna().mean() < 0.5:
            known |= log[name].notna().to_numpy()
    return int((known & column.notna().to_numpy()).sum())


def _is_clock(column: pd.Series) -> bool:
    """It would fit a drift, and carry that on for ever."""
    if len(column) < 3 or not column.is_monotonic_increasing or column.nunique() < len(column):
        return False
    clocks = seconds(column.index), np.arange(len(column))
    values = column.to_numpy(float)
    return any(np.corrcoef(clock, values)[0, 1] > _CLOCK_CORRELATION for clock in clocks)
