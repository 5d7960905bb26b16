"""Puts one series' rows in order of time, and deals with times that come more than once."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ..account import Cause
from ..cells.timeline import Times, localised
from ..options import Findings, Options
from ..series.series import Series
from ..series.turns import turns_of
from .repeated_stamps import refuse_clock_change, spread_out

SLOW_STEP = 3600.0  # Values this far apart are a lab's, and not a sensor's.
_MANY_CLASHES = 0.2  # Of the rows. Fewer are corrections, and more have a common cause.
_SHORTEST_RUN = 5  # In rows.
_NEAR_BEGINNING = 0.02  # Of the whole span of time.
_COPIES = Cause("in rows that repeat others, time and values alike")
_AVERAGED = Cause("averaged with other results of the same time")
_OVERWRITTEN = Cause(
    "at times that come again with other values, of which the last is kept; if a column tells "
    "them apart, give it as --run or --tag"
)


def clashes(seconds: Array, values: pd.DataFrame) -> np.ndarray:
    """Whether each row shares its time with a row that says something else."""
    is_shared = pd.Index(seconds).duplicated(keep=False)
    is_clash = np.zeros(len(seconds), bool)
    if is_shared.any():
        versions = values[is_shared].groupby(seconds[is_shared]).transform("nunique")
        is_clash[is_shared] = (versions > 1).any(axis=1)
    return is_clash


def restarts(times: Times) -> bool:
    """Whether elapsed time goes back to about its beginning, and runs over the same span again."""
    if times.dated:
        return False
    seconds = times.seconds
    starts = np.r_[0, _rows_going_back(seconds)]
    if not 1 < len(starts) < len(seconds) / _SHORTEST_RUN:
        return False

    lengths = np.diff(starts, append=len(seconds))
    start_times = seconds[starts[lengths >= _SHORTEST_RUN]]
    is_at_beginning = start_times - seconds.min() < _NEAR_BEGINNING * np.ptp(seconds)
    # A stretch that has every time there is may only have been copied.
    return bool(is_at_beginning.sum() > 1 and len(np.unique(seconds)) > lengths.max())


def _rows_going_back(seconds: Array) -> np.ndarray:
    """Those whose time is before that of the row above."""
    return np.flatnonzero(np.diff(seconds) < 0) + 1


def in_order(series: Series, options: Options, findings: Findings) -> Series:
    """With times that rise from each row to the next."""
    if options.timezone and series.is_dated:
        series = _in_zone(series, options.timezone)

    steps = np.diff(series.seconds)
    if (steps < 0).sum() > (steps > 0).sum():
        findings.how["order"] = "newest first, reversed"
        series = series.take(slice(None, None, -1))
        steps = np.diff(series.seconds)
    if (steps > 0).all():
        return series
    return _untangled(series, options, findings)


def _in_zone(series: Series, zone: str) -> Series:
    assert series.times is not None
    utc = series.seconds if series.times.zone else localised(series.seconds, zone)
    return replace(series, times=Times(utc, dated=True, zone=zone))


def _untangled(series: Series, options: Options, findings: Findings) -> Series:
    """For times that mostly rise, but in places go back or stand still."""
    assert series.times is not None
    times, seconds = series.times, series.seconds
    going_back = _rows_going_back(seconds)
    goes_back = len(going_back) > 0
    is_clash = clashes(seconds, series.values)
    many_clash = is_clash.mean() > _MANY_CLASHES

    if restarts(times) or (not times.dated and goes_back and many_clash):
        raise InputError(
            f"time starts again at row {going_back[0] + 1} of the data; name the column "
            f"that tells the batches apart (--run), or put each batch in its own file or sheet."
        )
    are_lab_results = not options.resample or (series.is_tag and _is_slow(seconds))
    if are_lab_results:
        return _one_row_per_time(series, findings, are_replicates=True)

    if times.dated and not times.zone:
        refuse_clock_change(seconds, is_clash)
    if many_clash:
        return replace(series, times=spread_out(times, options, findings))
    if goes_back:
        findings.how["order"] = "out of order, sorted"
        _warn_of_blocks(series, going_back, findings)
    return _one_row_per_time(series, findings, are_replicates=False)


def _is_slow(seconds: Array) -> bool:
    steps = np.diff(np.unique(seconds))
    return bool(len(steps) and np.median(steps) >= SLOW_STEP)


def _one_row_per_time(series: Series, findings: Findings, are_replicates: bool) -> Series:
    """In order. Replicates are averaged, and otherwise the last value of a time is kept."""
    seconds, values = series.seconds, series.values
    if not pd.Index(seconds).has_duplicates:
        return series.take(np.argsort(seconds, kind="stable"))
    by_time = values.groupby(seconds)
    merged = by_time.last()
    if are_replicates:
        merged = merged.assign(**by_time.mean(numeric_only=True))

    with_times = values.set_index(seconds).reset_index(allow_duplicates=True)
    distinct = values[~with_times.duplicated().to_numpy()]
    findings.account.compare(values, distinct, _COPIES)
    findings.account.compare(distinct, merged, _AVERAGED if are_replicates else _OVERWRITTEN)
    if are_replicates and len(merged) < len(distinct):
        findings.warnings.append(
            f"Averaged {len(distinct) - len(merged):,} rows with others of their time, as "
            "replicates; if a column tells them apart, give it as --tag."
        )
    times = series.times_at(merged.index.to_numpy())
    return Series(series.name, times, merged.reset_index(drop=True))


def _warn_of_blocks(series: Series, going_back: np.ndarray, findings: Findings) -> None:
    """Long stretches that each run over the same time are more likely two logs than one."""
    row_count = len(series.seconds)
    blocks = np.searchsorted(going_back, np.arange(row_count), side="right")
    first_signal = series.values.select_dtypes("number").to_numpy(float)[:, :1]
    if turns_of(blocks, series.seconds, first_signal, groups=np.zeros(row_count, int)).in_blocks:
        findings.warnings.append(
            f"Time starts again at row {going_back[0] + 1} of the data, and the rows were sorted "
            "into each other. If they are of different units, add a column that tells which "
            "(--run)."
        )
