"""Puts one series' rows in order of time, and deals with times that come more than once."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ..account import Cause
from ..cells.dates import DAY
from ..cells.timeline import Times, localised, make_index
from ..cells.zones import comes_twice
from ..options import Findings, Options
from ..series.series import Series
from ..series.turns import turns_of

SLOW_STEP = 3600.0  # Values this far apart are a lab's, and not a sensor's.
_MANY_CLASHES = 0.2  # Of the rows. Fewer are corrections, and more have a common cause.
_COPIES = Cause("in rows that repeat others, time and values alike")
_AVERAGED = Cause("averaged with other results of the same time")
_OVERWRITTEN = Cause(
    "at times that come again with other values, of which the last is kept; if a column tells "
    "them apart, give it as --run or --tag"
)


def conflicts(t: Array, values: pd.DataFrame) -> np.ndarray:
    """The rows that share their time with a row that says something else."""
    shared = pd.Index(t).duplicated(keep=False)
    if shared.any():
        shared[shared] = (values[shared].groupby(t[shared]).transform("nunique") > 1).any(axis=1)
    return shared


def restarts(times: Times) -> bool:
    """Whether elapsed time goes back to about its beginning, and runs over the same span again."""
    t = times.seconds
    starts = np.r_[0, np.flatnonzero(np.diff(t) < 0) + 1]
    if times.dated or not 1 < len(starts) < len(t) / 5:
        return False
    long = np.diff(starts, append=len(t)) >= 5
    return bool(
        (t[starts[long]] - t.min() < 0.02 * np.ptp(t)).sum() > 1
        and len(np.unique(t)) > np.diff(starts, append=len(t)).max()
    )


def in_order(series: Series, options: Options, findings: Findings) -> Series:
    assert series.times is not None
    times = series.times
    if options.timezone and times.dated:
        seconds = times.seconds if times.zone else localised(times.seconds, options.timezone)
        series = replace(series, times=(times := Times(seconds, True, options.timezone)))
    steps = np.diff(times.seconds)
    if (steps > 0).all():
        return series
    if (steps < 0).sum() > (steps > 0).sum():
        findings.how["order"] = "newest first, reversed"
        return in_order(
            series.take(slice(None, None, -1)), replace(options, timezone=None), findings
        )
    t, clashing = times.seconds, conflicts(times.seconds, series.values)
    if restarts(times) or (
        not times.dated and (steps < 0).any() and clashing.mean() > _MANY_CLASHES
    ):
        raise InputError(
            f"time starts again at row {(steps < 0).argmax() + 2} of the data; name the column "
            f"that tells the batches apart (--run), or put each batch in its own file or sheet."
        )
    if not options.resample or series.is_tag and _is_slow(t):
        return _merged(series, findings, are_replicates=True)
    if times.dated and not times.zone:
        _refuse_clock_change(t, clashing)
    if clashing.mean() > _MANY_CLASHES:
        return replace(series, times=replace(times, seconds=_spread_out(times, options, findings)))
    if (steps < 0).any():
        findings.how["order"] = "out of order, sorted"
        _warn_of_blocks(series, findings)
    return _merged(series, findings, are_replicates=False)


def _is_slow(t: Array) -> bool:
    steps = np.diff(np.unique(t))
    return bool(len(steps) and np.median(steps) >= SLOW_STEP)


def _merged(series: Series, findings: Findings, are_replicates: bool) -> Series:
    """In order, with one row for each time."""
    assert series.times is not None
    t, values = series.times.seconds, series.values
    if not pd.Index(t).has_duplicates:
        return series.take(np.argsort(t, kind="stable"))
    by_time = values.groupby(t)
    merged = by_time.last()
    if are_replicates:
        merged = merged.assign(**by_time.mean(numeric_only=True))
    distinct = values[
        ~values.set_index(t).reset_index(allow_duplicates=True).duplicated().to_numpy()
    ]
    findings.account.compare(values, distinct, _COPIES)
    findings.account.compare(distinct, merged, _AVERAGED if are_replicates else _OVERWRITTEN)
    if are_replicates and len(merged) < len(distinct):
        findings.warnings.append(
            f"Averaged {len(distinct) - len(merged):,} rows with others of their time, as "
            "replicates; if a column tells them apart, give it as --tag."
        )
    once = replace(series.times, seconds=merged.index.to_numpy())
    return Series(series.name, once, merged.reset_index(drop=True))


def _warn_of_blocks(series: Series, findings: Findings) -> None:
    """Long stretches that each run over the same time are more likely two logs than one."""
    assert series.times is not None
    t = series.times.seconds
    starts = np.flatnonzero(np.diff(t) < 0) + 1
    blocks = np.searchsorted(starts, np.arange(len(t)), side="right")
    values = series.values.select_dtypes("number").to_numpy(float)[:, :1]
    if turns_of(blocks, t, values, np.zeros(len(t), int)).in_blocks:
        findings.warnings.append(
            f"Time starts again at row {starts[0] + 1} of the data, and the rows were sorted into "
            "each other. If they are of different units, add a column that tells which (--run)."
        )


def _refuse_clock_change(t: Array, clashing: np.ndarray) -> None:
    steps = np.diff(t)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    back = t[1:][np.abs(steps + 3600 - usual) <= usual / 2] if (steps < 0).mean() < 0.02 else t[:0]
    twice = (
        t[clashing]
        if 1 < clashing.sum() >= 3600 / max(usual, 1) and np.ptp(t[clashing] % DAY) < 3600
        else t[:0]
    )
    for second in (*back[:100], *twice[:1]):
        moment = pd.Timestamp(second, unit="s")
        is_no_copy = second in twice or (t == second).sum() != 2 or clashing.any()
        if is_no_copy and comes_twice(moment):
            raise InputError(
                f"the hour from {moment} comes twice, as at a clock change; name the time zone, "
                "like --timezone Europe/Berlin."
            )


def _spread_out(times: Times, options: Options, findings: Findings) -> Array:
    """For stamps that have lost their seconds."""
    stamps, first, counts = np.unique(times.seconds, return_index=True, return_counts=True)
    tick = np.diff(stamps).min() if len(stamps) > 1 else np.inf
    regular = len(counts) > 3 and tick == 60 and (counts[1:-1] == counts.max()).all()
    step = options.sample_time or (tick / counts.max() if regular else None)
    if len(back := np.flatnonzero(np.diff(times.seconds) < 0)) == 1:
        last, again = make_index(replace(times, seconds=times.seconds[back[0] :][:2]), "")
        raise InputError(
            f"time goes back from {last} to {again}, and then has other values; correct the "
            "times, or split the file there, or name a column that tells the parts apart (--run)."
        )
    if step is None or len(back) or (counts.max() - 1) * step >= tick:
        moment = make_index(replace(times, seconds=stamps[[counts.argmax()]]), "")[0]
        raise InputError(
            f"time stamps are repeated ({moment} comes {counts.max()} times) with different "
            f"values; if they have lost their seconds give the true --sample-time, if they are "
            "several units or batches give --run, or for signals --tag."
        )
    findings.warnings.append(
        f"Time stamps are repeated, as if they had lost their seconds; the rows were spread "
        f"{step:g} s apart."
    )
    seconds = np.empty(len(times.seconds))
    # Within each unbroken stretch, as early as every row's own stamp allows.
    for rows in np.split(
        np.arange(len(seconds)), first[1:][np.diff(stamps) > max(tick, step) * 1.5]
    ):
        counted = step * np.arange(len(rows))
        seconds[rows] = counted + (times.seconds[rows] - counted).max()
    if (seconds - times.seconds >= tick).any():
        raise InputError(
            f"the repeated time stamps do not fit rows {step:g} s apart; check --sample-time."
        )
    return seconds
