"""Brings series with different times onto the same rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError, quoted
from ..account import Cause
from ..files import limits
from ..options import Findings, Options
from ..series.series import Series
from ..table import typical_step
from .ordering import SLOW_STEP

_LATE = 0.25  # A value up to this share of a step after a row still belongs to it.
_LONGEST_GAP = 10_000  # In steps. A longer one gets no empty rows.
_RARE = 0.5  # A tag is rare if it has values for less than this share of the rows.
_MOST_DELAY = 3  # In rows, for a rare value whose own row is taken.


class _Grid(NamedTuple):
    origin: float
    step: float

    def slots(self, times: Array) -> np.ndarray:
        """The number of each time's row."""
        return np.ceil((times - self.origin) / self.step - _LATE - 1e-9).astype(int)


def aligned(group: list[Series], options: Options, findings: Findings) -> Series:
    """The series must each be in order."""
    clocks = [each.times for each in group if each.times is not None]
    if len({(each.dated, bool(each.zone)) for each in clocks}) > 1:
        raise InputError("its time columns are of different kinds; spell them all one way.")
    names = pd.Index([name for each in group for name in each.values])
    if names.has_duplicates:
        raise InputError(
            f"several columns are called {quoted(names[names.duplicated()])}; rename them."
        )
    if len(group) == 1 and not options.sample_time:
        return group[0]
    own_times = [each.seconds for each in clocks]
    signals = [times for times, each in zip(own_times, group) if not each.is_label]
    times = np.unique(np.concatenate(own_times))
    if grid := _grid(times, signals, options):
        rows = _rows(grid.slots(times), keeps_gaps=bool(options.fill))
        places = [np.searchsorted(rows, grid.slots(each)) for each in own_times]
        times = grid.origin + grid.step * rows
        findings.how["resampled"] = f"every {grid.step:g} s, taking each tag's last value"
        if not options.sample_time:
            findings.warnings.append(
                f"The tags have different times, so they were put on rows {grid.step:g} s apart "
                f"(--sample-time)."
            )
    else:
        places = [np.searchsorted(times, each) for each in own_times]
    limits.check(len(times) * len(names), limits.CELLS, "cells once the tags share their rows")
    thinned = Cause(
        "a row has room for the last value of its step alone; to keep more, lower --sample-time",
        is_routine=bool(options.sample_time),
    )
    columns = {}
    for series, own in zip(group, places):
        for name, column in series.values.items():
            sources = _sources(column, own, len(times), holds=bool(options.fill))
            columns[name] = column.reindex(sources).reset_index(drop=True)
            if column.dtype == float:
                kept = column.iloc[np.unique(sources[sources >= 0])].count()
                findings.account.leave_out(name, column.count() - kept, thinned)
    densest = max(clocks, key=lambda each: len(each.seconds))
    return Series(group[0].name, replace(densest, seconds=times), pd.DataFrame(columns))


def _grid(times: Array, own_times: list[Array], options: Options) -> _Grid | None:
    """None if the values keep their own times."""
    densest = max(own_times, key=len)
    if len(densest) < 2 or not options.resample:
        return None
    step = options.sample_time or typical_step(np.diff(densest))
    steps = np.diff(times) / step
    is_other_rate = options.sample_time and not 0.9 < np.median(steps) < 1.1
    if not (steps < 0.5).any() and not is_other_rate:
        return None
    grid = _Grid(float(densest[0]), options.sample_time or float(f"{step:.3g}"))
    if not options.sample_time and step >= SLOW_STEP:
        # Rows so far apart would move a lab's results by hours, or lose them.
        shifts = np.abs(grid.origin + grid.step * grid.slots(times) - times)
        if shifts.max() >= SLOW_STEP or any((np.diff(grid.slots(t)) == 0).any() for t in own_times):
            return None
    return grid


def _rows(slots: np.ndarray, keeps_gaps: bool) -> np.ndarray:
    """The numbers of the rows that the log has."""
    before_gap = np.flatnonzero(np.diff(slots) > (np.inf if keeps_gaps else _LONGEST_GAP))
    firsts, lasts = slots[np.r_[0, before_gap + 1]], slots[np.r_[before_gap, -1]]
    count = (lasts - firsts + 1).sum()
    limits.check(count, limits.RESAMPLED_ROWS, "rows once resampled", "raise --sample-time")
    return np.concatenate([np.arange(first, last + 1) for first, last in zip(firsts, lasts)])


def _sources(column: pd.Series, places: np.ndarray, count: int, holds: bool) -> np.ndarray:
    """For each of the log's rows, which of the column's it takes, or −1. `places` are the log's
    rows that these belong to. A rare value is not hidden by the empty cells after it, but one that
    is held ends there."""
    own = np.arange(len(column)) if holds else np.flatnonzero(column.notna())
    places = places[own]
    if not holds and len(own) < _RARE * count:
        order = np.arange(len(own))
        next_free = np.maximum.accumulate(places - order) + order
        places = np.minimum(np.minimum(next_free, places + _MOST_DELAY), count - 1)
    is_last = np.diff(places, append=count) > 0
    sources = np.full(count, -1)
    sources[places[is_last]] = own[is_last]
    return np.maximum.accumulate(sources) if holds else sources
