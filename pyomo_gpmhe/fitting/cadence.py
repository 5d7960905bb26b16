"""How often rows and values come: uneven rows, slow signals and analysers that hold their value."""

from dataclasses import replace

import numpy as np

from .._compiled import Array
from ..errors import InputError
from ..logs.table import typical_step
from ..logs.tidy.analysers import repeats, usual_hold
from ..logs.tidy.labs import held_notice
from ..model.calibration import Cadence
from ..model.steps import LONGEST_STEP
from .campaign import Campaign, Run, is_about_one_sample

_EVEN_SHARE = 0.7  # Rows are even if this share of their steps is about one sample.
_LONG_WAIT, _MARGIN = 0.98, 1.5  # A wait is no fault up to this quantile, times this.
_SLOW = 2  # A signal is slow if its values are usually at least so many rows apart.
_FEWEST_STEPS = 10  # A run with fewer is too short to show a sample time of its own.


def with_cadence(campaign: Campaign) -> Campaign:
    """Also changes the runs' arrays: a held value stands once, and a slow input in every row."""
    held_states = [name for name in campaign.states if _drop_repeats(campaign.state_columns(name))]
    held_signals = [
        name for name in campaign.measured if _drop_repeats(campaign.signal_columns(name))
    ]
    held = list(dict.fromkeys(held_states + held_signals))

    patience = {}
    for name in campaign.signals:
        columns = campaign.signal_columns(name)
        wait = _usual_wait(campaign.runs, columns)
        if not wait:
            continue
        patience[name] = wait
        if name in campaign.inputs:
            for run, column in zip(campaign.runs, columns):
                _hold(run.clock, column, wait)

    cadence = Cadence(_longest_step(campaign), patience, held)
    return replace(campaign, cadence=cadence, doubts=tuple(map(held_notice, held)))


def _drop_repeats(columns: list[Array]) -> bool:
    """Blanks the repeats, if these are of an analyser that holds its value. Returns whether so."""
    if not usual_hold(columns):
        return False
    for column in columns:
        column[repeats(column)] = np.nan
    return True


def _usual_wait(runs: list[Run], columns: list[Array]) -> float | None:
    """The longest wait for a signal's next value that is no fault. None unless it is slow."""
    known_rows = [np.flatnonzero(np.isfinite(column)) for column in columns]
    rows_apart = np.concatenate([np.diff(rows) for rows in known_rows])
    if not len(rows_apart) or np.median(rows_apart) < _SLOW:
        return None
    waits = np.concatenate([np.diff(run.clock[rows]) for run, rows in zip(runs, known_rows)])
    return _MARGIN * float(np.quantile(waits, _LONG_WAIT))


def _hold(clock: Array, column: Array, patience: float) -> None:
    """Repeats each value for `patience` samples, in place. The first value also stands for the few
    rows before it, where a batch's first sample is."""
    is_known = np.isfinite(column)
    first_known = is_known.argmax()
    last_known = np.maximum.accumulate(np.where(is_known, np.arange(len(column)), first_known))
    is_fresh = np.abs(clock - clock[last_known]) <= patience
    column[:] = np.where(is_fresh, column[last_known], np.nan)


def _longest_step(campaign: Campaign) -> float:
    """Between rows, that is no gap. Refuses even runs whose sample times differ."""
    if not campaign.sample_time:
        return LONGEST_STEP
    steps_by_run = [np.diff(run.clock) for run in campaign.runs]
    typical_by_run = [typical_step(steps) if len(steps) else 1.0 for steps in steps_by_run]

    relative = [steps / typical for steps, typical in zip(steps_by_run, typical_by_run)]
    if np.mean(is_about_one_sample(np.concatenate(relative))) < _EVEN_SHARE:
        long_step = float(np.quantile(np.concatenate(steps_by_run), _LONG_WAIT))
        return _MARGIN * max(1.0, long_step)

    for steps, typical in zip(steps_by_run, typical_by_run):
        if len(steps) >= _FEWEST_STEPS and not 1 / LONGEST_STEP < typical < LONGEST_STEP:
            raise InputError(
                f"The runs have different sample times, {campaign.sample_time:g} s and "
                f"{typical * campaign.sample_time:g} s; read them all with one (--sample-time)."
            )
    return LONGEST_STEP
