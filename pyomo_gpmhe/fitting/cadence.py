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
from .campaign import Campaign, Run

_EVEN_SHARE = 0.7  # Rows are even if this share of their steps is about one sample.
_LONG_WAIT, _MARGIN = 0.98, 1.5  # A wait is no fault up to this quantile, times this.


def with_cadence(campaign: Campaign) -> Campaign:
    """Also changes the runs' arrays: a held value stands once, and a slow input in every row."""
    runs, held = campaign.runs, []
    for part, names in (("x", campaign.states), ("y", campaign.measured)):
        for i, name in enumerate(names):
            columns = [getattr(run, part)[:, i] for run in runs]
            if usual_hold(columns):
                held.append(name)
                for column in columns:
                    column[repeats(column)] = np.nan
    held, patience = list(dict.fromkeys(held)), {}
    for part, names in (("u", campaign.inputs), ("y", campaign.measured)):
        for i, name in enumerate(names):
            columns = [getattr(run, part)[:, i] for run in runs]
            if wait := _usual_wait(runs, columns):
                patience[name] = wait
                for run, column in zip(runs, columns) if part == "u" else ():
                    _hold(run.clock, column, wait)
    cadence = Cadence(_longest_step(campaign), patience, held)
    return replace(campaign, cadence=cadence, doubts=tuple(map(held_notice, held)))


def _usual_wait(runs: list[Run], columns: list[Array]) -> float | None:
    """Between the values of a signal that is slower than the rows."""
    rows = [np.flatnonzero(np.isfinite(column)) for column in columns]
    skips = np.concatenate([np.diff(each) for each in rows])
    if not len(skips) or np.median(skips) < 2:
        return None
    waits = np.concatenate([np.diff(run.clock[each]) for run, each in zip(runs, rows)])
    return _MARGIN * float(np.quantile(waits, _LONG_WAIT))


def _hold(clock: Array, column: Array, patience: float) -> None:
    """The first value also stands for the few rows before it, where a batch's first sample is."""
    known = np.isfinite(column)
    last = np.maximum.accumulate(np.where(known, np.arange(len(column)), known.argmax()))
    column[:] = np.where(np.abs(clock - clock[last]) <= patience, column[last], np.nan)


def _longest_step(campaign: Campaign) -> float:
    by_run = [np.diff(run.clock) for run in campaign.runs]
    steps = np.concatenate(by_run)
    if not campaign.sample_time:
        return LONGEST_STEP
    typical = [typical_step(each) if len(each) else 1.0 for each in by_run]
    ratios = np.concatenate([each / step for each, step in zip(by_run, typical)])
    if np.mean(np.abs(ratios - 1) < 0.5) < _EVEN_SHARE:
        return _MARGIN * max(1.0, float(np.quantile(steps, _LONG_WAIT)))
    for each, step in zip(by_run, typical):
        if len(each) >= 10 and not 1 / LONGEST_STEP < step < LONGEST_STEP:
            raise InputError(
                f"The runs have different sample times, {campaign.sample_time:g} s and "
                f"{step * campaign.sample_time:g} s; read them all with one (--sample-time)."
            )
    return LONGEST_STEP
