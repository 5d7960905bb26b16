"""Columns, runs and times of a tidy log: a DataFrame indexed by time."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._compiled import Array
from .._types import Argument, Cell
from ..errors import InputError, unknown_name, warn
from .units import convert, split_unit

Logs: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]
Moment = float | str | datetime | np.datetime64  # Seconds, or a timestamp.
DATED = 3e8  # Beyond so many seconds, a time counts from 1970.
_MOST_SECONDS = 1e15  # A larger number is not taken for a time.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def name_key(name: object) -> str:
    """Names are the same regardless of case and stray spaces."""
    return " ".join(str(name).split()).casefold()


def find_column(columns: Iterable[Cell], name: object) -> Cell:
    """The column that `name` means, or None."""
    columns = list(columns)
    matches = [each for each in columns if each == name]
    if not matches:
        matches = [each for each in columns if name_key(each) == name_key(name)]
    if not matches:  # One of the two may have its unit in brackets.
        bare = _key_without_unit(name)
        matches = [each for each in columns if _key_without_unit(each) == bare]
    if len(matches) > 1:
        raise InputError(f"Several columns are called {name!r}; rename all but one.")
    return matches[0] if matches else None


def _key_without_unit(name: object) -> str:
    return name_key(split_unit(str(name)).name)


def source_of(log: pd.DataFrame) -> str:
    return log.attrs.get("source", "the log")


def require_column(log: pd.DataFrame, name: object) -> Cell:
    column = find_column(log.columns, name)
    if column is None:
        raise unknown_name("column", name, log.columns, f" in {source_of(log)}")
    return column


def spelt_as_in(tables: Sequence[pd.DataFrame], name: object) -> Cell:
    """The column that `name` means, in the first of the tables that has it."""
    for table in tables:
        if (column := find_column(table.columns, name)) is not None:
            return column
    where = f" in {source_of(tables[0])}" if len(tables) == 1 else " in any file"
    known = [column for table in tables for column in table.columns]
    raise unknown_name("column", name, known, where)


def units_of(log: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """For the names that have one: the unit that the reader found, or that in the column's name."""
    known = log.attrs.get("units", {})
    units = {}
    for name in names:
        column = find_column(log.columns, name)
        unit = known.get(column) or split_unit(str(column)).unit
        if unit:
            units[name] = unit
    return units


def numbers(
    log: pd.DataFrame, names: Sequence[str], units: Mapping[str, str] | None = None
) -> Array:
    """(rows, names), with NaN for whatever is missing or infinite, converted to `units`."""
    values = np.empty((len(log), len(names)))
    for i, name in enumerate(names):
        try:
            values[:, i] = log[require_column(log, name)].to_numpy(dtype=float, na_value=np.nan)
        except InputError:  # It is a ValueError too.
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Column {name!r} of {source_of(log)} does not hold numbers ({error}); "
                "choose another column, or correct the cells."
            ) from None
    values[np.isinf(values)] = np.nan

    wanted_units = units or {}
    for name, unit in units_of(log, names).items():
        wanted = wanted_units.get(name)
        if not wanted:
            continue
        column = values[:, list(names).index(name)]
        converted = convert(column, unit, wanted)
        differs = f"Column {name!r} of {source_of(log)} is in {unit}, and the model's in {wanted}"
        if converted is None:
            raise InputError(
                f"{differs}, with no known conversion; convert the column, or correct its unit."
            )
        if converted is not column:
            warn(f"{differs}; it was converted.")
            column[:] = converted
    return values


def as_logs(logs: Logs) -> list[pd.DataFrame]:
    several = list(logs) if isinstance(logs, (list, tuple)) else [logs]
    if not several or not all(isinstance(each, pd.DataFrame) for each in several):
        raise InputError("A log must be a DataFrame, or a list of them; read files with read_log.")
    return several


def run_column(log: pd.DataFrame, run: str | None) -> Cell:
    """The column named `run`, or else the one in which the reader found the runs, or None."""
    if run is not None:
        return require_column(log, run)
    found = log.attrs.get("run")
    return found if found in log.columns else None


def run_rows(log: pd.DataFrame, run: str | None) -> list[np.ndarray]:
    """The row positions of each run, in order of first appearance."""
    column = run_column(log, run)
    if column is None:
        return [np.arange(len(log))]
    codes, _ = pd.factorize(log[require_column(log, column)])
    if (codes < 0).any():
        raise InputError(
            f"Column {column!r} of {source_of(log)} is empty at {log.index[codes.argmin()]}; "
            "give every row its run."
        )

    order = np.argsort(codes, kind="stable")
    run_starts = np.flatnonzero(np.diff(codes[order])) + 1
    return np.split(order, run_starts)


def is_row_numbers(index: pd.Index) -> bool:
    """Whether the index only counts rows. Unnamed integers are times if each step exceeds 1."""
    if index.name is not None or not pd.api.types.is_integer_dtype(index):
        return False
    return len(index) < 2 or bool((np.diff(index) <= 1).any())


def keep_time_alike(indexes: Iterable[pd.Index]) -> bool:
    """Whether all are elapsed times, all wall-clock times, or all times with a zone."""
    kinds = set()
    for index in indexes:
        has_dates = index.dtype.kind == "M"
        has_zone = bool(getattr(index, "tz", None))
        kinds.add((has_dates, has_zone))
    return len(kinds) == 1


def seconds(index: pd.Index) -> Array:
    """Timestamps as seconds since 1970, and other times as they are."""
    if isinstance(index, pd.DatetimeIndex):
        index = index - pd.Timestamp(0, tz="UTC" if index.tz else None)
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy()
    if not pd.api.types.is_numeric_dtype(index):
        raise InputError(
            f"The log's index holds {index.dtype} values; make it timestamps, seconds or row "
            "numbers, or read the file with read_log."
        )
    return index.to_numpy(dtype=float, na_value=np.nan)


def as_seconds(time: Argument) -> float:
    """One time, given as seconds, a timestamp or ISO 8601 text."""
    try:
        if isinstance(time, (timedelta, np.timedelta64)):
            value = pd.Timedelta(time).total_seconds()
        elif isinstance(time, (datetime, np.datetime64)):
            value = pd.Timestamp(time).timestamp()
        elif isinstance(time, str) and _ISO_DATE.match(time):
            value = pd.to_datetime(time, format="ISO8601").timestamp()
        elif isinstance(time, bool):
            value = np.nan
        else:
            value = float(time)
    except (TypeError, ValueError, OverflowError):
        value = np.nan
    if math.isnan(value) or abs(value) >= _MOST_SECONDS:
        raise InputError(f"The time is {time!r}; give seconds, a timestamp or ISO 8601 text.")
    return value


def run_times(index: pd.Index, source: str) -> Array:
    """The seconds of one run, which must increase."""
    times = seconds(index)
    if np.isinf(times).any():
        raise InputError(f"A time in {source} is infinite; correct that row, or leave it out.")
    increases = np.diff(times, prepend=-np.inf) > 0
    wrong = np.flatnonzero(~increases)
    if len(wrong):
        raise InputError(
            f"Time does not increase at {index[wrong[0]]} in {source}; if a new batch starts "
            "there, name the column that tells batches apart (--run), and otherwise sort the rows."
        )
    return times


def typical_step(steps: Array) -> float:
    """The sample time: the mean of the steps near the median, so that jitter averages out."""
    median = float(np.sort(steps)[(len(steps) - 1) // 2])  # One of the steps, never between two.
    is_near = np.abs(steps - median) <= 0.5 * median
    return float(f"{steps[is_near].mean():.6g}")
