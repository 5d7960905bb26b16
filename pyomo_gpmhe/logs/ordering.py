"""Puts one series' rows in order of time, and deals with times that come more than once."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError
from .dates import DAY
from .names import RUN_NAME
from .options import Findings, Options
from .series import Series
from .table import name_key
from .timeline import Times, localised, make_index


def find_run_column(series: Series) -> str | None:
    """The column that tells batches apart, if the times alone do not."""
    assert series.times is not None
    t, values = series.times.seconds, series.values
    if not _restarts(series.times) and not _conflicts(t, values).any():
        return None
    back, changes = np.diff(t) < 0, (values != values.shift()).iloc[1:]
    for name in sorted(values, key=lambda name: not RUN_NAME.fullmatch(name_key(name))):
        column = values[name]
        is_label = RUN_NAME.fullmatch(name_key(name)) or not pd.api.types.is_numeric_dtype(column)
        if (
            1 < column.nunique() <= len(t) / 2
            and column.notna().all()
            and (is_label or (changes[name] == back).all() and back.mean() < 0.1)
        ):
            groups = values.groupby(name, sort=False).indices.values()
            if sum(_conflicts(t[rows], values.iloc[rows]).sum() for rows in groups) < 0.01 * len(t):
                return name
    return None


def _conflicts(t: Array, values: pd.DataFrame) -> np.ndarray:
    """The rows that share their time with a row that says something else."""
    shared = pd.Index(t).duplicated(keep=False)
    if shared.any():
        shared[shared] = (values[shared].groupby(t[shared]).transform("nunique") > 1).any(axis=1)
    return shared


def _restarts(times: Times) -> bool:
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
    t, clashing = times.seconds, _conflicts(times.seconds, series.values)
    if _restarts(times) or (not times.dated and (steps < 0).any() and clashing.mean() > 0.2):
        raise InputError(
            f"time starts again at row {(steps < 0).argmax() + 2} of the data; name the column "
            f"that tells the batches apart (--run), or put each batch in its own file or sheet."
        )
    if not options.resample:  # Lab results at one time are replicates.
        by_time = series.values.groupby(t)
        merged = by_time.last().assign(**by_time.mean(numeric_only=True))
        if len(merged) < len(t):
            findings.warnings.append(
                f"Averaged {len(t) - len(merged)} rows with others of their time."
            )
        once = replace(times, seconds=merged.index.to_numpy())
        return Series(series.name, once, merged.reset_index(drop=True))
    if times.dated and not times.zone:
        _refuse_clock_change(t, clashing)
    if clashing.mean() > 0.2:
        return replace(series, times=replace(times, seconds=_spread_out(times, options, findings)))
    if (steps < 0).any():
        findings.how["order"] = "out of order, sorted"
    if not pd.Index(t).has_duplicates:
        return series.take(np.argsort(t, kind="stable"))
    merged = series.values.groupby(t).last()
    differing = (
        f"; at {len(np.unique(t[clashing]))} times they differ, and the last is kept"
        if clashing.any()
        else ""
    )
    findings.warnings.append(
        f"Merged {len(t) - len(merged)} rows that repeat an earlier time{differing}."
    )
    return Series(
        series.name, replace(times, seconds=merged.index.to_numpy()), merged.reset_index(drop=True)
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
        if (
            (moment.hour < 4 or moment.hour == 23)
            and moment.month in (3, 4, 9, 10, 11)
            and (second in twice or (t == second).sum() != 2 or clashing.any())
        ):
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
    if step is None or (np.diff(times.seconds) < 0).any() or (counts.max() - 1) * step >= tick:
        moment = make_index(replace(times, seconds=stamps[[counts.argmax()]]), "")[0]
        raise InputError(
            f"time stamps are repeated ({moment} comes {counts.max()} times) with different "
            f"values; if they have lost their seconds give the true --sample-time, and if they are "
            "several units or batches give --run."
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
