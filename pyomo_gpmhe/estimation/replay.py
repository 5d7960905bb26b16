"""Runs the estimator loop over a log."""

from collections import deque

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._compiled import Array
from ..errors import InputError, quoted, warn
from ..logs.layout import text_of
from ..logs.table import (
    find_column,
    is_row_numbers,
    keep_time_alike,
    numbers,
    run_column,
    run_rows,
    run_times,
    seconds,
    source_of,
    typical_step,
)
from .loop import Loop

_MAX_RATE_RATIO = 20


def replay(
    loop: Loop,
    log: pd.DataFrame,
    run: str | None,
    labs: pd.DataFrame | None,
    lab_delay: float,
    residuals: bool,
    progress: bool,
) -> pd.DataFrame:
    model, names = loop.settings.model, loop.settings.shown_names
    u, y = (numbers(log, each, model.units) for each in (model.inputs, model.measured))
    run = run_column(log, run)
    runs = run_rows(log, run) if len(log) else []
    times = _times(log, runs, model.sample_time)
    results = [_lab_results(loop, log, rows, times, run, labs, lab_delay) for rows in runs]
    values, misses = np.empty((len(log), len(names), 2)), np.empty_like(y)
    status = np.empty(len(log), dtype=object)
    with (
        threadpool_limits(1),
        tqdm(
            total=len(log), desc="estimating", unit=" rows", disable=not progress, mininterval=0.5
        ) as bar,
    ):
        for rows, waiting in zip(runs, results):
            loop.reset()
            for row in rows.tolist():
                arrived = []
                while waiting and waiting[0][0] <= times[row]:
                    arrived.append(waiting.popleft()[1:])
                outcome = loop.step(float(times[row]), u[row], y[row], labs=arrived)
                values[row, :, 0], values[row, :, 1] = outcome.x, outcome.std
                status[row], misses[row] = outcome.status, outcome.residual
                bar.update()
    columns = [name + suffix for name in names for suffix in ("", "_std")]
    table = pd.DataFrame(values.reshape(len(log), len(columns)), log.index, columns)
    table["status"] = status
    if residuals:
        table[[f"{name}_residual" for name in model.measured]] = misses
    if run is not None:
        table.insert(0, run, log[run].to_numpy())
    units = {
        name + end: unit for name, unit in model.units.items() for end in ("", "_std", "_residual")
    }
    table.attrs["units"] = {name: unit for name, unit in units.items() if name in table}
    return table


def _times(log: pd.DataFrame, runs: list[np.ndarray], sample_time: float | None) -> Array:
    times, numbered = np.empty(len(log)), is_row_numbers(log.index)
    for rows in runs:
        counted = np.arange(len(rows)) * (sample_time or 1.0)
        times[rows] = counted if numbered else run_times(log.index[rows], source_of(log))
    steps = np.concatenate([np.diff(times[rows]) for rows in runs] or [[]])
    if sample_time and len(steps) > 2:
        step = typical_step(steps)
        ratio = step / sample_time
        differs = f"The model steps {sample_time:g} s, but {source_of(log)} {step:g} s"
        if not 1 / _MAX_RATE_RATIO <= ratio <= _MAX_RATE_RATIO:
            raise InputError(
                f"{differs}; check the unit of time (--time-unit), resample the log "
                "(--sample-time), or fit a model at this rate."
            )
        if not 0.9 < ratio < 1.1:
            warn(
                f"{differs}; its steps are scaled to match. A model fitted at this rate is better."
            )
    return times


def check_lab_runs(log: pd.DataFrame, run: str | None, labs: pd.DataFrame | None) -> None:
    """On the whole log, before its runs are shared out."""
    if labs is None or (run := run_column(log, run)) is None:
        return
    if (column := find_column(labs.columns, run)) is None:
        if not log.index.is_unique:
            raise InputError(f"The runs share times, so give the lab results a column {run!r} too.")
    elif strays := set(map(text_of, labs[column])) - set(map(text_of, log[run].unique())):
        warn(f"The lab results of {quoted(sorted(strays))} match no run in {source_of(log)}.")


def _lab_results(
    loop: Loop,
    log: pd.DataFrame,
    rows: np.ndarray,
    times: Array,
    run: str | None,
    labs: pd.DataFrame | None,
    delay: float,
) -> deque[tuple[float, str, float, float]]:
    """(arrived, state, value, drawn) for one run, in order of arrival."""
    if labs is None:
        return deque()
    model, index = loop.settings.model, log.index[rows]
    states = [name for name in model.states if find_column(labs.columns, name) is not None]
    if not states:
        raise InputError(f"The lab results have no column for {quoted(model.states)}; rename it.")
    if not keep_time_alike([index, labs.index]):
        raise InputError("The lab results and the log keep time differently; give both alike.")
    if run is not None and (column := find_column(labs.columns, run)) is not None:
        labs = labs[labs[column].map(text_of) == text_of(log[run].iloc[rows[0]])]
    drawn, column = seconds(labs.index), find_column(labs.columns, "arrived")
    arrived = drawn + delay if column is None else seconds(pd.Index(labs[column]))
    if not (arrived >= drawn).all():
        raise InputError("A lab result arrives before it was drawn, or never; correct its times.")
    if is_row_numbers(log.index):
        drawn, arrived = (
            (each - index[0]) * (model.sample_time or 1.0) for each in (drawn, arrived)
        )
    inside = (drawn >= times[rows[0]]) & (drawn <= times[rows[-1]])
    if run is None and not inside.all():
        warn(
            f"{(~inside).sum()} lab results were drawn outside {source_of(log)}, and are left out."
        )
    values = numbers(labs, states, model.units)
    found = zip(*np.nonzero(np.isfinite(values) & inside[:, None]))
    return deque(sorted((arrived[i], states[j], values[i, j], drawn[i]) for i, j in found))
