"""Goes on from the last sample without readings, on a copy of the estimator's state."""

import copy
import numbers
from datetime import datetime

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError, whole_number
from ..logs import table as logs
from ..logs.table import Moment
from ..tracking.estimate import Outcomes
from ..tracking.flags import OK
from ..tracking.tracker import Tracker
from .realtime import RealtimeSolver
from .replay import as_table

_MOST_SAMPLES = 1_000_000


def forecast(tracker: Tracker, future: object, last_time: Moment | None) -> pd.DataFrame:
    """`last_time` is the last sample's as the user gave it, for an index of the same kind."""
    settings, model = tracker.settings, tracker.settings.model
    if tracker.window.filled < 0:
        raise InputError("There is no sample yet to forecast from; call step or run first.")
    period = model.sample_time or 1.0
    if isinstance(future, numbers.Integral) and not isinstance(future, bool):
        samples = whole_number("The number of samples", future, 1, _MOST_SAMPLES)
        ahead = period * np.arange(1, samples + 1)
        times = tracker.time + ahead
        index = _index(last_time, tracker.time, ahead)
        u = np.tile(tracker.inputs.last_known, (samples, 1))
        if model.history:  # Its inputs are tags that the plant moves, so holding them is a guess.
            u[:] = np.nan
    elif isinstance(future, pd.DataFrame):
        _check_clock(future, last_time)
        times = _times(future, tracker.time, period)
        index = future.index
        u = _inputs(tracker, future)
    else:
        raise InputError(
            f"future is a {type(future).__name__}; give a number of samples, or a DataFrame of the "
            "inputs indexed by time."
        )

    table = as_table(settings, index, _follow_plan(copy.deepcopy(tracker), times, u))
    stds = [f"{name}_std" for name in settings.shown_names]
    # No state is less sure than its bounds are wide, whatever the slopes at a kink say.
    widths = (settings.upper - settings.lower)[settings.shown]
    table[stds] = np.minimum(table[stds].to_numpy(), widths)
    if model.calibration:  # Its factors vary from place to place, but doubt does not go away.
        table[stds] = table[stds].cummax()
    return table


def _follow_plan(tracker: Tracker, times: Array, u: Array) -> Outcomes:
    settings, model = tracker.settings, tracker.settings.model
    found = Outcomes(settings, len(times))
    # A model's regressions are readings, so with them there is something to solve.
    solver = RealtimeSolver(settings, settings.horizon + 1) if model.history else None
    sample = np.r_[tracker.inputs.last_known, np.full(len(model.measured), np.nan)]
    tracker.is_planning = True
    for row, time in enumerate(times.tolist()):
        # Between two rows of a plan the inputs are not lost: the earlier ones act.
        steps = round((time - tracker.time) / model.sample_time) if model.sample_time else 1
        for moment in np.linspace(tracker.time, time, max(steps, 1) + 1)[1:].tolist():
            if moment == time:
                sample[: len(model.inputs)] = u[row]
            tracker.begin(moment, sample)
            if solver is not None:
                tracker.window.weigh()
                solver.solve(tracker.window)
            found.causes.pop(row, None)
            tracker.finish(OK, found, row)
    return found


def _index(last_time: Moment | None, seconds: float, ahead: np.ndarray) -> pd.Index:
    """Dates if the last sample had one, and otherwise seconds."""
    is_date_in_words = isinstance(last_time, str) and "-" in last_time[1:]
    if is_date_in_words or isinstance(last_time, (np.datetime64, datetime)):
        return (pd.Timestamp(last_time) + pd.to_timedelta(ahead, "s")).rename("time")
    return pd.Index(seconds + ahead, name="time")


def _check_clock(future: pd.DataFrame, last_time: Moment | None) -> None:
    if last_time is None or logs.is_row_numbers(future.index):
        return
    if not logs.keep_time_alike([future.index, _index(last_time, 0.0, np.zeros(1))]):
        raise InputError(
            "future and the samples keep time differently: one has dates or a time zone, and the "
            "other has not. Give both alike."
        )


def _times(future: pd.DataFrame, now: float, period: float) -> Array:
    if logs.is_row_numbers(future.index):
        return now + period * np.arange(1, len(future) + 1)
    times = logs.run_times(future.index, "future")
    if len(times) and not now < times[0] <= times[-1] < now + _MOST_SAMPLES * period:
        raise InputError(
            f"future runs from {future.index[0]}, which is {times[0] - now:g} s from the last "
            "sample; give times just after that sample, on the same clock. To change that sample's "
            "own inputs, use set_input."
        )
    return times


def _inputs(tracker: Tracker, future: pd.DataFrame) -> Array:
    """A regression can do without some, and counts them as unknown."""
    model = tracker.settings.model
    given = model.inputs
    if model.history:
        given = [name for name in given if logs.find_column(future, name) is not None]
    columns = [model.inputs.index(name) for name in given]
    u = np.full((len(future), len(model.inputs)), np.nan)
    u[:, columns] = logs.numbers(future, given, model.units)
    return u
