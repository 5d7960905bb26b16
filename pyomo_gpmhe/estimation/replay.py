"""Runs the estimator loop over a log."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._compiled import Array
from ..errors import InputError, quoted, unknown_name, warn
from ..logs.table import (
    find_column,
    is_row_numbers,
    numbers,
    run_column,
    run_rows,
    run_times,
    source_of,
    typical_step,
)
from ..model.model import Model
from .causes import attach_causes
from .lab_results import lab_results
from .loop import Loop

_MAX_RATE_RATIO = 20


def replay(
    loop: Loop,
    log: pd.DataFrame,
    run: str | None,
    labs: list[pd.DataFrame],
    lab_delay: float,
    residuals: bool,
    progress: bool,
) -> pd.DataFrame:
    model, names = loop.settings.model, loop.settings.shown_names
    _check_signals(model, log)
    u, y = (numbers(log, each, model.units) for each in (model.inputs, model.measured))
    run = run_column(log, run)
    runs = run_rows(log, run) if len(log) else []
    times = _times(log, runs, model)
    results = [lab_results(model, log.iloc[rows], run, labs, lab_delay) for rows in runs]
    values, misses = np.empty((len(log), len(names), 2)), np.empty_like(y)
    status, causes = np.empty((2, len(log)), dtype=object)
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
                causes[row] = ", ".join(outcome.causes.get(outcome.status, ()))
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
    attach_causes(table, causes)
    return table


def _check_signals(model: Model, log: pd.DataFrame) -> None:
    absent = [name for name in model.inputs + model.measured if find_column(log, name) is None]
    if absent:
        others = f" Nor is there {quoted(absent[1:])}." if absent[1:] else ""
        raise InputError(
            f"{unknown_name('column', absent[0], log.columns, f' in {source_of(log)}')}{others} "
            "The model needs each of its signals: add it to the export, give the file that has it "
            "too, or fit again without it (--ignore)."
        )


def _times(log: pd.DataFrame, runs: list[np.ndarray], model: Model) -> Array:
    sample_time = model.sample_time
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
        if not (0.9 < ratio < 1.1 or model.history):  # A regression's filters go by the time.
            warn(
                f"{differs}; its steps are scaled to match. A model fitted at this rate is better."
            )
    return times
