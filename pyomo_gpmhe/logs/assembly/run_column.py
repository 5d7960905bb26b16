"""Which column tells batches or units apart, where the user names none."""

import numpy as np
import pandas as pd

from ...errors import quoted
from ..layout.sections import SECTION
from ..names import PLACE_NAME, REMARK_NAME, RUN_NAME, VESSEL_NAME
from ..options import Findings
from ..series.series import Series
from ..series.turns import Turns, turns_of
from ..table import name_key
from .ordering import clashes, restarts

_COMPARED_COLUMNS = 10
_MOST_UNITS = 50  # That share a table, if their column has numbers and no telling name.
_FEWEST_CYCLES = 3  # For numbers that go round to be those of units.
_CLASHES_LEFT = 0.01  # The share of rows that may still clash once the runs are apart.
_MOST_RESTARTS = 0.1  # Of the steps, for numbers that change at each restart to count runs.


def find_run_column(group: list[Series], findings: Findings) -> str | None:
    """None if the times alone keep the rows apart, or if no column does."""
    names = [name for name in group[0].values if _all_have(group, name)]
    if not names:
        return None
    names.sort(key=lambda name: not _is_named_as_run(name))

    for series in group:
        name = _column_ending_clashes(series, names) or _column_of_units(series, names, findings)
        if not name:
            continue
        is_guess = not _is_named_as_run(name) and name != SECTION
        if is_guess and series.is_dated:
            findings.warnings.append(
                f"Column {name!r} was taken to tell runs apart, as they share their times. "
                f"Confirm it with --run {name!r}, or give --tag {name!r} if it names signals."
            )
        return name
    return None


def turns_in(series: Series, name: str) -> Turns:
    """How the labels in this column take turns."""
    dtypes = series.values.dtypes
    others = [each for each, dtype in dtypes.items() if dtype == "float64" and each != name]
    values = series.values[others[:_COMPARED_COLUMNS]].to_numpy(float)
    labels, _ = pd.factorize(series.values[name])
    return turns_of(labels, series.seconds, values, groups=np.zeros(len(labels), int))


def _all_have(group: list[Series], name: str) -> bool:
    return all(name in each.values for each in group)


def _is_named_as_run(name: str) -> bool:
    return bool(RUN_NAME.fullmatch(name_key(name)) or VESSEL_NAME.fullmatch(name_key(name)))


def _is_named_as_source(name: str) -> bool:
    return _is_named_as_run(name) or bool(PLACE_NAME.fullmatch(name_key(name)))


def _is_label(column: pd.Series, name: str) -> bool:
    is_text = column.dtype.kind not in "fiM"  # No floats, integers or dates.
    is_remark = REMARK_NAME.search(name_key(name))
    return (is_text and not is_remark) or _is_named_as_source(name)


def _recurs(column: pd.Series) -> bool:
    """Whether every row has one of several labels, which come twice or more on average."""
    return 1 < column.nunique() <= len(column) / 2 and column.notna().all()


def _column_ending_clashes(series: Series, names: list[str]) -> str | None:
    """The column within whose labels hardly any time comes twice."""
    assert series.times is not None
    seconds, values = series.seconds, series.values
    if not restarts(series.times) and not clashes(seconds, values).any():
        return None
    for name in names:
        if _recurs(values[name]) and (_is_label(values[name], name) or _numbers_runs(series, name)):
            runs = values.groupby(name, sort=False).indices.values()
            left = sum(clashes(seconds[rows], values.iloc[rows]).sum() for rows in runs)
            if left < _CLASHES_LEFT * len(seconds):
                return name
    return None


def _numbers_runs(series: Series, name: str) -> bool:
    """Whether the column's numbers are those of runs: they change just where time goes back, or
    they are a few whole numbers that each have their own values."""
    column = series.values[name]
    if column.dtype.kind not in "fi":
        return False
    changes = np.diff(column) != 0
    goes_back = np.diff(series.seconds) < 0
    if (changes == goes_back).all() and goes_back.mean() < _MOST_RESTARTS:
        return True
    is_code = column.nunique() <= _MOST_UNITS and (column % 1 == 0).all()
    if not is_code or REMARK_NAME.search(name_key(name)):
        return False
    return turns_in(series, name).differ


def _column_of_units(series: Series, names: list[str], findings: Findings) -> str | None:
    """The column of units that were logged over the same time, though not at the same moments.

    Where the signs are too weak to choose a column, it warns.
    """
    for name in names:
        column = series.values[name]
        is_label = _is_label(column, name)
        if not (is_label or _cycles(column)) or not _recurs(column):
            continue
        turns = turns_in(series, name)
        is_named = _is_named_as_source(name)
        if turns.overlap and (is_label or turns.differ):
            return name
        if turns.differ and is_named:
            return name
        if turns.differ or (turns.alternate and is_named):
            findings.warnings.append(
                f"The rows take turns between {quoted(column.unique(), 4)} in column {name!r}, and "
                f"were read as one run; if these are separate units, give --run {name!r}."
            )
    return None


def _cycles(column: pd.Series) -> bool:
    """Whether its first rows count 1, 2, 3, 1, 2, 3 or the like, as when units are polled."""
    first = column.iloc[: _FEWEST_CYCLES * _MOST_UNITS].to_numpy()
    period = len(pd.unique(first))
    if not 1 < period <= len(first) / _FEWEST_CYCLES:
        return False
    return bool((first[period:] == first[:-period]).all())
