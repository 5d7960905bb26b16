"""Two common causes of time stamps that come again: a change of the clocks, and lost seconds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ..cells.days import DAY
from ..cells.timeline import Times, make_index
from ..cells.zones import comes_twice
from ..options import Findings, Options

_MINUTE = 60
_HOUR = 3600
_MOST_STEPS_BACK = 0.02  # Of all steps. With more, the rows are just out of order.
_MOST_TRIED = 100  # Moments that are looked up in every time zone.
_LONGEST_STEP = 1.5  # In steps or in ticks, whichever are longer. Beyond it the log has a break.


def refuse_clock_change(seconds: Array, is_clash: np.ndarray) -> None:
    """Raises if an hour comes twice just when the clocks go back somewhere.

    `is_clash` tells the rows that share their time with a row that says something else.
    """
    steps = np.diff(seconds)
    usual_step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0

    # As it was logged, time steps back by an hour.
    suspects = []
    if (steps < 0).mean() < _MOST_STEPS_BACK:
        is_hour_back = np.abs(steps + _HOUR - usual_step) <= usual_step / 2
        for second in seconds[1:][is_hour_back][:_MOST_TRIED]:
            is_mere_copy = not is_clash.any() and (seconds == second).sum() == 2
            if not is_mere_copy:
                suspects.append(second)

    # Once it is sorted, an hour's worth of rows clash, all within an hour of the day.
    clashing = seconds[is_clash]
    rows_per_hour = _HOUR / max(usual_step, 1)
    if len(clashing) >= max(2, rows_per_hour) and np.ptp(clashing % DAY) < _HOUR:
        suspects.append(clashing[0])

    for second in suspects:
        moment = pd.Timestamp(second, unit="s")
        if comes_twice(moment):
            raise InputError(
                f"the hour from {moment} comes twice, as at a clock change; name the time zone, "
                "like --timezone Europe/Berlin."
            )


def spread_out(times: Times, options: Options, findings: Findings) -> Times:
    """Even times for stamps that have lost their seconds. A tick is the stamps' resolution."""
    going_back = np.flatnonzero(np.diff(times.seconds) < 0)
    if len(going_back) == 1:
        row = going_back[0]
        last, again = _moments(times, times.seconds[row : row + 2])
        raise InputError(
            f"time goes back from {last} to {again}, and then has other values; correct the "
            "times, or split the file there, or name a column that tells the parts apart (--run)."
        )

    stamps, first_rows, counts = np.unique(times.seconds, return_index=True, return_counts=True)
    tick = np.diff(stamps).min() if len(stamps) > 1 else np.inf
    step = options.sample_time or _step_from_counts(counts, tick)
    if step is None or len(going_back) or (counts.max() - 1) * step >= tick:
        (commonest,) = _moments(times, stamps[[counts.argmax()]])
        raise InputError(
            f"time stamps are repeated ({commonest} comes {counts.max()} times) with different "
            f"values; if they have lost their seconds give the true --sample-time, if they are "
            "several units or batches give --run, or for signals --tag."
        )
    findings.warnings.append(
        f"Time stamps are repeated, as if they had lost their seconds; the rows were spread "
        f"{step:g} s apart."
    )

    is_break = np.diff(stamps) > max(tick, step) * _LONGEST_STEP
    stretches = np.split(times.seconds, first_rows[1:][is_break])
    seconds = np.concatenate([_evenly(stretch, step) for stretch in stretches])
    if (seconds - times.seconds >= tick).any():
        raise InputError(
            f"the repeated time stamps do not fit rows {step:g} s apart; check --sample-time."
        )
    return replace(times, seconds=seconds)


def _step_from_counts(counts: np.ndarray, tick: float) -> float | None:
    """It is known if every minute has as many rows, but perhaps for the first and the last."""
    is_regular = len(counts) > 3 and tick == _MINUTE and (counts[1:-1] == counts.max()).all()
    return tick / counts.max() if is_regular else None


def _evenly(stamps: Array, step: float) -> Array:
    """Times a step apart, and as early as every row's own stamp allows."""
    elapsed = step * np.arange(len(stamps))
    return elapsed + (stamps - elapsed).max()


def _moments(times: Times, seconds: Array) -> pd.Index:
    """As the user would see them."""
    return make_index(replace(times, seconds=seconds), "")
