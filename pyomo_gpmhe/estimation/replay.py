"""Runs the estimator loop over a log."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from .._compiled import Array
from .._progress import progress_bar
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
from ..logs.tidy.starts import RunStarts
from ..model.model import Model
from ..settings.settings import Settings
from ..tracking.estimate import Outcomes
from .causes import attach_causes, causes_of
from .lab_results import lab_results
from .loop import Loop
from .smoothing import smooth_run

# Of the log's step to the model's. Within the first pair they count as the same. Beyond the last
# ratio, either way, a wrong unit of time is the likely cause.
_SAME_RATE = 0.9, 1.1
_MAX_RATE_RATIO = 20
_PIECE_ROWS = 10_000  # Outcomes become a table piece by piece. A year's would fill the memory.


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is wanted of one log. See `Estimator.run`."""

    run: str | None
    labs: list[pd.DataFrame]
    starts: RunStarts
    residuals: bool
    lab_delay: float = 0.0
    smooth: bool = False


def replay(loop: Loop, log: pd.DataFrame, request: Request, progress: bool) -> pd.DataFrame:
    """The estimates for each row of `log`. Each of its runs starts afresh."""
    settings, model = loop.settings, loop.settings.model
    _check_signals(model, log)
    samples = numbers(log, model.inputs + model.measured, model.units)
    run = run_column(log, request.run)
    runs = run_rows(log, run) if len(log) else []
    times = _times(log, runs, model)
    results_by_run = [
        lab_results(model, log.iloc[rows], run, request.labs, request.lab_delay)
        if request.labs
        else []
        for rows in runs
    ]

    def table_of(rows: np.ndarray, outcomes: Outcomes) -> pd.DataFrame:
        return as_table(settings, log.index[rows], outcomes, request.residuals)

    tables = []
    with (
        # Finding the libraries whose threads get in the way takes as long as many rows do.
        nullcontext() if loop.is_all_compiled else threadpool_limits(1),
        progress_bar("estimating", len(log), "rows", progress) as bar,
    ):
        for rows, results in zip(runs, results_by_run):
            loop.reset(request.starts.of(log, run, rows[0]) if request.starts else None)
            if request.smooth:
                outcomes = smooth_run(loop, times[rows], samples[rows], results, bar.update)
                tables.append(table_of(rows, outcomes))
                continue
            loop.tracker.labs.expect(results)
            for piece in np.split(rows, range(_PIECE_ROWS, len(rows), _PIECE_ROWS)):
                tables.append(table_of(piece, loop.run(times[piece], samples[piece], bar.update)))
            loop.tracker.labs.expect([])  # What arrives after the log is not for later steps.

    if runs:
        table = in_order(tables, np.concatenate(runs))
    else:
        table = as_table(settings, log.index, Outcomes(settings, 0), request.residuals)
    if run is not None:
        table.insert(0, run, log[run].to_numpy())
    # The report scores against lab values only those estimates that have not seen them.
    table.attrs["had_labs"] = bool(request.labs)
    return table


def in_order(tables: list[pd.DataFrame], rows: np.ndarray) -> pd.DataFrame:
    """One table of the pieces, which hold these `rows` of the log."""
    order = np.argsort(rows)
    if len(tables) == 1 and (order == np.arange(len(order))).all():
        return tables[0]
    table = pd.concat(tables).iloc[order].copy()
    table.attrs = tables[0].attrs
    attach_causes(table, np.concatenate([causes_of(each) for each in tables])[order])
    return table


def as_table(
    settings: Settings, index: pd.Index, outcomes: Outcomes, residuals: bool = False
) -> pd.DataFrame:
    model = settings.model
    columns: dict[str, np.ndarray] = {}
    for i, name in enumerate(settings.shown_names):
        columns[name] = outcomes.state[:, i]
        columns[f"{name}_std"] = outcomes.std[:, i]
    statuses = np.full(len(index), "ok", object)
    causes = np.full(len(index), "", object)
    for row, by_flag in outcomes.causes.items():
        gravest = next(iter(by_flag))
        statuses[row], causes[row] = gravest, ", ".join(by_flag[gravest])
    columns["status"] = statuses
    if residuals:
        for i, name in enumerate(model.measured):
            columns[f"{name}_residual"] = outcomes.residual[:, i]

    table = pd.DataFrame(columns, index)
    table.attrs["units"] = {}
    for name, unit in model.units.items():
        for column in (name, f"{name}_std", f"{name}_residual"):
            if column in columns:
                table.attrs["units"][column] = unit
    attach_causes(table, causes)
    return table


def _check_signals(model: Model, log: pd.DataFrame) -> None:
    absent = [name for name in model.inputs + model.measured if find_column(log, name) is None]
    if absent:
        others = f" Nor is there {quoted(absent[1:])}." if absent[1:] else ""
        first = unknown_name("column", absent[0], log.columns, f" in {source_of(log)}")
        raise InputError(
            f"{first}{others} The model needs each of its signals: add it to the export, give the "
            "file that has it too, or fit again without it (--ignore)."
        )


def _times(log: pd.DataFrame, runs: list[np.ndarray], model: Model) -> Array:
    """In seconds. Rows that have only numbers are one sample apart."""
    times = np.empty(len(log))
    is_numbered = is_row_numbers(log.index)
    for rows in runs:
        if is_numbered:
            times[rows] = np.arange(len(rows)) * (model.sample_time or 1.0)
        else:
            times[rows] = run_times(log.index[rows], source_of(log))
    if runs:
        _check_rate(np.concatenate([np.diff(times[rows]) for rows in runs]), model, source_of(log))
    return times


def _check_rate(steps: Array, model: Model, source: str) -> None:
    if not model.sample_time or len(steps) <= 2:  # So few have no typical one.
        return
    step = typical_step(steps)
    ratio = step / model.sample_time
    differs = f"The model steps {model.sample_time:g} s, but {source} {step:g} s"
    if not 1 / _MAX_RATE_RATIO <= ratio <= _MAX_RATE_RATIO:
        raise InputError(
            f"{differs}; check the unit of time (--time-unit), resample the log "
            "(--sample-time), or fit a model at this rate."
        )
    least, most = _SAME_RATE
    if not (least < ratio < most or model.history):  # A regression's filters go by the time.
        warn(f"{differs}; its steps are scaled to match. A model fitted at this rate is better.")
