"""Tables of lab results: telling them from logs, and joining several."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputError, quoted, warn
from ..table import (
    Logs,
    find_column,
    is_row_numbers,
    keep_time_alike,
    numbers,
    seconds,
    source_of,
    units_of,
)
from .analysers import repeats, usual_hold
from .merging import overlap, span

_SPARSER = 3  # A file of states with this many times fewer rows than one beside it is the lab's.


def as_lab_tables(labs: Logs | None) -> list[pd.DataFrame]:
    if labs is None:
        return []
    tables: list[pd.DataFrame] = list(labs) if isinstance(labs, (list, tuple)) else [labs]
    if not all(isinstance(each, pd.DataFrame) for each in tables):
        raise InputError(
            "Lab results must be a DataFrame, or a list of them; read files with "
            "read_log(path, resample=False)."
        )
    for table in tables:
        if "resampled" in table.attrs.get("read", {}):
            warn(
                f"The lab results in {source_of(table)} were moved onto even rows when they were "
                "read; read them with read_log(path, resample=False) to keep their own times."
            )
    return tables


def states_in(table: pd.DataFrame, states: Sequence[str]) -> list[str]:
    return [name for name in states if find_column(table.columns, name) is not None]


def held_back(tables: Sequence[pd.DataFrame], state: str, count: int) -> list[pd.DataFrame]:
    """Without the state's last values: by their dates, or else by the order of tables and rows."""
    columns = [find_column(table.columns, state) for table in tables]
    is_dated = all(isinstance(table.index, pd.DatetimeIndex) for table in tables)
    places = []
    for i, (table, column) in enumerate(zip(tables, columns)):
        rows = np.flatnonzero(table[column].notna()) if column is not None else np.array([], int)
        times = seconds(table.index)[rows] if is_dated else np.zeros(len(rows))
        places += [(time, i, row) for time, row in zip(times, rows)]
    if len(places) <= count:
        raise InputError(f"{state!r} has only {len(places)} values; hold back fewer than {count}.")
    kept = [np.ones(len(table), bool) for table in tables]
    for _, i, row in sorted(places)[-count:]:
        kept[i][row] = False
    return [
        table if own.all() else table.assign(**{str(column): table[column].where(own)})
        for table, column, own in zip(tables, columns, kept)
    ]


def set_apart(
    logs: Sequence[pd.DataFrame], states: Sequence[str]
) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """The logs, and the lab tables that were given among them."""
    without_states = [log for log in logs if not states_in(log, states)]

    def is_lab(log: pd.DataFrame) -> bool:
        return bool(states_in(log, states)) and any(
            overlap(log, other) and _SPARSER * _density(log) < _density(other)
            for other in without_states
        )

    found = [is_lab(log) for log in logs]
    return (
        [log for log, lab in zip(logs, found) if not lab],
        [log for log, lab in zip(logs, found) if lab],
    )


def _density(log: pd.DataFrame) -> float:
    length = log.index.max() - log.index.min()
    return len(log) / (length.total_seconds() if isinstance(length, pd.Timedelta) else length)


def lab_values(table: pd.DataFrame, states: Sequence[str], units: dict[str, str]) -> pd.DataFrame:
    """The table's states by the given names and in those units, with each analysis once."""
    present = states_in(table, states)
    if not present:
        raise InputError(
            f"The lab results in {source_of(table)} have no column for {quoted(states)}; rename it."
        )
    values = numbers(table, present, units_of(table, present) | units)
    for name, column in zip(present, values.T):
        if usual_hold([column]):
            warn(held_notice(name))
            column[repeats(column)] = np.nan
    return pd.DataFrame(values, table.index, present)


def held_notice(name: str) -> str:
    return f"{name!r} holds its value between analyses, so each analysis counts once."


def drawn_during(table: pd.DataFrame, log: pd.DataFrame) -> np.ndarray:
    (start, end), drawn = span(log), seconds(table.index)
    return (drawn >= start) & (drawn <= end)


def check_clocks(table: pd.DataFrame, log: pd.DataFrame) -> None:
    if is_row_numbers(table.index) and not is_row_numbers(log.index) and "source" in table.attrs:
        raise InputError(
            f"The lab results in {source_of(table)} have no time column; give the time at which "
            "each sample was drawn."
        )
    if not keep_time_alike([log.index, table.index]):
        raise InputError(
            "The lab results and the log keep time differently: one has dates or a time zone, and "
            "the other has not. Give both alike, or name the zone with --timezone."
        )


def outside_every_log(table: pd.DataFrame, logs: Sequence[pd.DataFrame]) -> InputError:
    first, last = min(log.index.min() for log in logs), max(log.index.max() for log in logs)
    return InputError(
        f"The lab results in {source_of(table)} were drawn from {table.index.min()} to "
        f"{table.index.max()}, outside every log ({first} to {last}). Check the time zone "
        "(--timezone) and the order of day and month (--date-order), or give the logs of that time."
    )
