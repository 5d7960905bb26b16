"""gpmhe estimate"""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..estimation.estimator import Estimator
from ..estimation.lab_results import check_lab_times, labs_for
from ..estimation.many import replay_many
from ..estimation.recipe import EstimatorOptions, Recipe
from ..estimation.replay import Request
from ..logs.tidy.labs import set_apart
from ..logs.tidy.merging import first_file, merged
from ..logs.tidy.starts import starts_by_log
from ..model.model import Model
from ..report import write_estimates, write_report
from ..report.results import SETTLING_ROWS, Results
from ..report.writer import check_format, write_csv
from .exits import BAD_INPUT, print_error
from .joining import Joined, join
from .loading import load_model
from .options import check_outputs, estimator_options
from .reading import read, read_labs

_FILES_IN_TITLE = 3


def run(arguments: Namespace) -> int:
    """A file that cannot be used is reported, and the others are still estimated."""
    check_outputs(
        outputs=[arguments.output, arguments.report],
        inputs=[arguments.model, arguments.starts, *arguments.labs, *arguments.logs],
    )
    if arguments.output:
        check_format(arguments.output)
    model = load_model(arguments)
    estimator = Estimator(model, **estimator_options(arguments, model))

    files, errors = _read_each(arguments)
    unmeasured = [name for name in model.states if name not in model.measured]
    files, labs_among_logs = set_apart(files, unmeasured)
    logs = merged(files, arguments.run)
    labs = labs_among_logs + read_labs(arguments)
    if logs:
        check_lab_times(logs, labs)

    estimated_logs, tables = [], []
    for log, outcome in zip(logs, _estimate_each(estimator, logs, labs, arguments)):
        if isinstance(outcome, InputError):
            errors.append(outcome)
        else:
            estimated_logs.append(log)
            tables.append(outcome)
    for error in errors:
        print_error(error)
    if not tables:
        return BAD_INPUT

    joined = join(model, tables, estimated_logs, labs, were_more_given=bool(errors))
    _write_estimates(model, joined, arguments.output)
    if arguments.report:
        _write_report(model, joined, estimated_logs, arguments)
    _print_summary(model, joined, arguments)
    return BAD_INPUT if errors else 0


def _read_each(arguments: Namespace) -> tuple[list[pd.DataFrame], list[InputError]]:
    """The logs that could be read, and what was wrong with the others."""
    logs, errors = [], []
    for path in arguments.logs:
        try:
            logs.append(read(path, arguments))
        except InputError as error:
            errors.append(error)
    return logs, errors


def _estimate_each(
    estimator: Estimator, logs: list[pd.DataFrame], labs: list[pd.DataFrame], arguments: Namespace
) -> list[pd.DataFrame | InputError]:
    """For each log its estimates, or what is wrong with it."""
    model = estimator.model
    requests = _requests(model, logs, labs, arguments)
    if arguments.jobs == 1 and not arguments.dask:
        return [_estimate(estimator, log, request) for log, request in zip(logs, requests)]
    recipe = Recipe(model, EstimatorOptions(**estimator_options(arguments, model)))
    if arguments.smooth:
        recipe = recipe.for_smoothing()
    return replay_many(recipe, logs, requests, arguments.jobs, arguments.dask, progress=True)


def _requests(
    model: Model, logs: list[pd.DataFrame], labs: list[pd.DataFrame], arguments: Namespace
) -> list[Request]:
    starts = starts_by_log(arguments.starts, logs, arguments.run, model.states, model.units)
    return [
        Request(
            run=arguments.run,
            labs=labs_for(log, logs, labs),
            starts=own_starts,
            residuals=True,
            lab_delay=0.0 if arguments.smooth else arguments.lab_delay,
            smooth=arguments.smooth,
        )
        for log, own_starts in zip(logs, starts)
    ]


def _estimate(
    estimator: Estimator, log: pd.DataFrame, request: Request
) -> pd.DataFrame | InputError:
    estimate: Callable[..., pd.DataFrame] = estimator.smooth
    if not request.smooth:
        estimate = partial(estimator.run, lab_delay=request.lab_delay)
    try:
        return estimate(
            log,
            run=request.run,
            labs=request.labs,
            starts=request.starts,
            residuals=request.residuals,
            progress=True,
        )
    except InputError as error:
        return error


def _write_estimates(model: Model, joined: Joined, path: str | None) -> None:
    """Without the residuals, which only the report shows."""
    estimates = joined.table.drop(columns=[f"{name}_residual" for name in model.measured])
    if path:
        write_estimates(path, model, estimates, joined.logged, labs=joined.labs)
    else:
        write_csv(estimates, sys.stdout)


def _write_report(
    model: Model, joined: Joined, logs: list[pd.DataFrame], arguments: Namespace
) -> None:
    files = [Path(first_file(log)).name for log in logs[:_FILES_IN_TITLE]]
    if len(logs) > _FILES_IN_TITLE:
        files.append("...")
    subject = "Smoothed estimates" if arguments.smooth else "Estimates"
    note = ""
    if arguments.smooth and joined.labs:
        note = "Each row uses the lab results too, so they flatter it."
    write_report(
        arguments.report,
        model,
        joined.table,
        joined.logged,
        labs=joined.labs,
        title=f"{subject} for {', '.join(files)}",
        note=note,
    )


def _print_summary(model: Model, joined: Joined, arguments: Namespace) -> None:
    results = Results.of(model, joined.table, joined.logged, joined.labs)
    counts = results.table["status"].value_counts()
    by_status = [f"{count:,} {status}{results.behind(status)}" for status, count in counts.items()]
    lines = [*_scores(results), f"Rows: {', '.join(by_status)}"]
    lines += [f"Wrote {path}" for path in (arguments.output, arguments.report) if path]
    # Without an output file, stdout has the estimates and nothing else.
    print("\n".join(lines), file=sys.stdout if arguments.output else sys.stderr)


def _scores(results: Results) -> list[str]:
    lines = []
    for name, rmse, settled_rmse, percent_inside in results.scores.itertuples():
        band = f"{percent_inside:.0f} % inside the 95 % band"
        is_measured = name in results.model.measured
        if name in results.sampled:
            count = len(results.sampled[name])
            lines.append(f"{name}: RMSE {rmse:.3g} against {count} lab values, with {band}")
            if not (results.labs or is_measured):
                lines.append("They only score the estimate; give them with --labs to correct it.")
        elif is_measured:
            lines.append(f"{name}: RMSE {rmse:.3g} against its own sensor")
        else:
            settled = f"{settled_rmse:.3g} after {SETTLING_ROWS} rows"
            lines.append(f"{name}: RMSE {rmse:.3g} ({settled}, with {band})")
    return lines
