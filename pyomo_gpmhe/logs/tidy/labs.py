"""Tables of lab results: telling them from logs, and joining several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._types import Cell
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
from .merging import overlap

_SPARSER = 3  # A file of states with this many times fewer rows than one beside it is the lab's.


class _Place(NamedTuple):
    """Of a value. Places sort from the oldest to the newest."""

    time: float
    table: int
    row: int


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
    places = _places_of_values(tables, columns)
    if len(places) <= count:
        raise InputError(f"{state!r} has only {len(places)} values; hold back fewer than {count}.")
    kept = [np.ones(len(table), bool) for table in tables]
    for place in sorted(places)[-count:]:
        kept[place.table][place.row] = False

    shortened = []
    for table, column, is_kept in zip(tables, columns, kept):
        if not is_kept.all():
            table = table.assign(**{str(column): table[column].where(is_kept)})
        shortened.append(table)
    return shortened


def _places_of_values(tables: Sequence[pd.DataFrame], columns: list[Cell]) -> list[_Place]:
    """`columns` has each table's, or None. Unless all the tables have dates, every time is 0."""
    is_dated = all(isinstance(table.index, pd.DatetimeIndex) for table in tables)
    places = []
    for i, (table, column) in enumerate(zip(tables, columns)):
        if column is not None:
            times = seconds(table.index) if is_dated else np.zeros(len(table))
            rows = np.flatnonzero(table[column].notna()).tolist()
            places += [_Place(times[row], i, row) for row in rows]
    return places


def set_apart(
    logs: Sequence[pd.DataFrame], states: Sequence[str]
) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """The logs, and the lab tables that were given among them."""
    without_states = [log for log in logs if not states_in(log, states)]
    true_logs, lab_tables = [], []
    for log in logs:
        if states_in(log, states) and any(_is_sparse_beside(log, each) for each in without_states):
            lab_tables.append(log)
        else:
            true_logs.append(log)
    return true_logs, lab_tables


def _is_sparse_beside(log: pd.DataFrame, other: pd.DataFrame) -> bool:
    return overlap(log, other) and _SPARSER * _density(log) < _density(other)


def _density(log: pd.DataFrame) -> float:
    """Rows per second."""
    duration = log.index.max() - log.index.min()
    if isinstance(duration, pd.Timedelta):
        duration = duration.total_seconds()
    return len(log) / duration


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
    first = min(log.index.min() for log in logs)
    last = max(log.index.max() for log in logs)
    return InputError(
        f"The lab results in {source_of(table)} were drawn from {table.index.min()} to "
        f"{table.index.max()}, outside every log ({first} to {last}). Check the time zone "
        "(--timezone) and the order of day and month (--date-order), or give the logs of that time."
    )
