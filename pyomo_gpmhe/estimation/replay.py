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

_MAX_RATE_RATIO = 20
_PIECE_ROWS = 10_000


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
    labs, starts, residuals = request.labs, request.starts, request.residuals
    model = loop.settings.model
    _check_signals(model, log)
    samples = numbers(log, model.inputs + model.measured, model.units)
    run = run_column(log, request.run)
    runs = run_rows(log, run) if len(log) else []
    times = _times(log, runs, model)
    results = [
        lab_results(model, log.iloc[rows], run, labs, request.lab_delay) if labs else []
        for rows in runs
    ]
    tables = []
    with (
        # Finding the libraries whose threads get in the way takes as long as many rows do.
        nullcontext() if loop.is_all_compiled else threadpool_limits(1),
        progress_bar("estimating", len(log), "rows", progress) as bar,
    ):
        for rows, expected in zip(runs, results):
            loop.reset(starts.of(log, run, rows[0]) if starts else None)
            if request.smooth:
                outcomes = smooth_run(loop, times[rows], samples[rows], expected, bar.update)
                tables.append(as_table(loop.settings, log.index[rows], outcomes, residuals))
                continue
            loop.tracker.labs.expect(expected)
            # Made a table piece by piece, since the outcomes of a year would fill the memory.
            for piece in np.split(rows, range(_PIECE_ROWS, len(rows), _PIECE_ROWS)):
                outcomes = loop.run(times[piece], samples[piece], bar.update)
                tables.append(as_table(loop.settings, log.index[piece], outcomes, residuals))
            loop.tracker.labs.expect([])  # What arrives after the log is not for later steps.
    tables = tables or [as_table(loop.settings, log.index, Outcomes(loop.settings, 0), residuals)]
    table = in_order(tables, np.concatenate([np.zeros(0, int), *runs]))
    if run is not None:
        table.insert(0, run, log[run].to_numpy())
    table.attrs["had_labs"] = bool(labs)  # The report holds lab values only against what is blind.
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
    model, columns = settings.model, dict[str, np.ndarray]()
    for i, name in enumerate(settings.shown_names):
        columns |= {name: outcomes.state[:, i], f"{name}_std": outcomes.std[:, i]}
    statuses, causes = np.full(len(index), "ok", object), np.full(len(index), "", object)
    for row, by_flag in outcomes.causes.items():
        statuses[row], names = next(iter(by_flag.items()))
        causes[row] = ", ".join(names)
    columns["status"] = statuses
    if residuals:
        columns |= {f"{name}_residual": r for name, r in zip(model.measured, outcomes.residual.T)}
    table = pd.DataFrame(columns, index)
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
