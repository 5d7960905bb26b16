"""Brings series with different times onto the same rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError, quoted
from ..account import Cause
from ..files import limits
from ..options import Findings, Options
from ..series.series import Series, column_names
from ..table import typical_step
from .ordering import SLOW_STEP

_LATE = 0.25  # A value up to this share of a step after a row still belongs to it.
_LONGEST_GAP = 10_000  # In steps. A longer one gets no empty rows.
_RARE = 0.5  # A tag is rare if it has values for less than this share of the rows.
_MOST_DELAY = 3  # In rows, for a rare value whose own row is taken.
_NO_SOURCE = -1


class _Grid(NamedTuple):
    """Evenly spaced rows."""

    origin: float
    step: float

    def slots(self, times: Array) -> np.ndarray:
        """The number of each time's row."""
        return np.ceil((times - self.origin) / self.step - _LATE - 1e-9).astype(int)

    def times(self, slots: np.ndarray) -> Array:
        return self.origin + self.step * slots


def aligned(group: list[Series], options: Options, findings: Findings) -> Series:
    """One series with the columns of them all. Each must be in order."""
    _check_fit_together(group)
    if len(group) == 1 and not options.sample_time:
        return group[0]

    times, places = _shared_rows(group, options, findings)
    cells = len(times) * len(column_names(group))
    limits.check(cells, limits.CELLS, "cells once the tags share their rows")
    thinned = Cause(
        "a row has room for the last value of its step alone; to keep more, lower --sample-time",
        is_routine=bool(options.sample_time),
    )
    columns = {}
    for series, own_places in zip(group, places):
        for name, column in series.values.items():
            sources = _sources(column, own_places, len(times), holds=bool(options.fill))
            columns[name] = column.reindex(sources).reset_index(drop=True)
            if column.dtype == float:
                used = np.unique(sources[sources != _NO_SOURCE])
                lost = column.count() - column.iloc[used].count()
                findings.account.leave_out(name, lost, thinned)

    densest = max(group, key=lambda each: len(each.seconds))
    return Series(group[0].name, densest.times_at(times), pd.DataFrame(columns))


def _check_fit_together(group: list[Series]) -> None:
    kinds = {(each.times.dated, bool(each.times.zone)) for each in group if each.times}
    if len(kinds) > 1:
        raise InputError("its time columns are of different kinds; spell them all one way.")
    names = pd.Index(column_names(group))
    if names.has_duplicates:
        raise InputError(
            f"several columns are called {quoted(names[names.duplicated()])}; rename them."
        )


def _shared_rows(
    group: list[Series], options: Options, findings: Findings
) -> tuple[Array, list[np.ndarray]]:
    """The times of the log's rows, and for each series, the rows that its own belong to."""
    all_times = np.unique(np.concatenate([each.seconds for each in group]))
    signal_times = [each.seconds for each in group if not each.is_label]
    grid = _grid(all_times, signal_times, options)
    if grid is None:
        return all_times, [np.searchsorted(all_times, each.seconds) for each in group]

    slots = _slots_with_rows(grid.slots(all_times), fills_long_gaps=bool(options.fill))
    findings.how["resampled"] = f"every {grid.step:g} s, taking each tag's last value"
    if not options.sample_time:
        findings.warnings.append(
            f"The tags have different times, so they were put on rows {grid.step:g} s apart "
            f"(--sample-time)."
        )
    places = [np.searchsorted(slots, grid.slots(each.seconds)) for each in group]
    return grid.times(slots), places


def _grid(all_times: Array, signal_times: list[Array], options: Options) -> _Grid | None:
    """None if the values keep their own times."""
    densest = max(signal_times, key=len)
    if len(densest) < 2 or not options.resample:
        return None
    origin = float(densest[0])
    step = options.sample_time or typical_step(np.diff(densest))
    gaps_in_steps = np.diff(all_times) / step
    is_crowded = (gaps_in_steps < 0.5).any()
    if options.sample_time:
        has_that_rate = 0.9 < np.median(gaps_in_steps) < 1.1
        return _Grid(origin, step) if is_crowded or not has_that_rate else None
    if not is_crowded:
        return None

    grid = _Grid(origin, float(f"{step:.3g}"))
    if step >= SLOW_STEP and _spoils_lab_results(grid, all_times, signal_times):
        return None
    return grid


def _spoils_lab_results(grid: _Grid, all_times: Array, signal_times: list[Array]) -> bool:
    """Whether the grid would move a value by an hour or more, or put two of a signal in one row."""
    shifts = np.abs(grid.times(grid.slots(all_times)) - all_times)
    if shifts.max() >= SLOW_STEP:
        return True
    return any((np.diff(grid.slots(times)) == 0).any() for times in signal_times)


def _slots_with_rows(used: np.ndarray, fills_long_gaps: bool) -> np.ndarray:
    """Those that are used, and the empty ones between them."""
    longest_gap = np.inf if fills_long_gaps else _LONGEST_GAP
    before_gaps = np.flatnonzero(np.diff(used) > longest_gap)
    firsts = used[np.r_[0, before_gaps + 1]]
    lasts = used[np.r_[before_gaps, -1]]
    count = (lasts - firsts + 1).sum()
    limits.check(count, limits.RESAMPLED_ROWS, "rows once resampled", "raise --sample-time")
    return np.concatenate([np.arange(first, last + 1) for first, last in zip(firsts, lasts)])


def _sources(column: pd.Series, places: np.ndarray, row_count: int, holds: bool) -> np.ndarray:
    """For each of the log's rows, which of the column's it takes: the last that belongs to it.

    `places` are the log's rows that the column's belong to. Empty cells hide no value before
    them, but they do end one that is held.
    """
    own_rows = np.arange(len(column)) if holds else np.flatnonzero(column.notna())
    places = places[own_rows]
    if not holds and len(own_rows) < _RARE * row_count:
        places = _moved_to_free_rows(places, row_count)

    is_last_in_row = np.diff(places, append=row_count) > 0
    sources = np.full(row_count, _NO_SOURCE)
    sources[places[is_last_in_row]] = own_rows[is_last_in_row]
    return np.maximum.accumulate(sources) if holds else sources


def _moved_to_free_rows(places: np.ndarray, row_count: int) -> np.ndarray:
    """A value whose row is taken goes to the next free one, if that comes soon enough."""
    order = np.arange(len(places))
    next_free = np.maximum.accumulate(places - order) + order
    latest = np.minimum(places + _MOST_DELAY, row_count - 1)
    return np.minimum(next_free, latest)
