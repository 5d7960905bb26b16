"""gpmhe estimate"""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..estimation.causes import attach_causes, causes_of
from ..estimation.estimator import Estimator
from ..estimation.lab_results import check_lab_times, labs_for
from ..estimation.many import replay_many
from ..estimation.recipe import EstimatorOptions, Recipe
from ..estimation.replay import Request
from ..logs.table import seconds
from ..logs.tidy.labs import set_apart
from ..logs.tidy.merging import first_file, merged
from ..logs.tidy.starts import starts_by_log
from ..model.model import Model
from ..report import write_estimates, write_report
from ..report.results import SETTLING_ROWS, Results, logged_values
from ..report.writer import check_format, write_csv
from .options import check_outputs, estimator_options, load_model, read, read_labs


def run(arguments: Namespace) -> int:
    check_outputs(
        [arguments.output, arguments.report],
        [arguments.model, arguments.starts, *arguments.labs, *arguments.logs],
    )
    if arguments.output:
        check_format(arguments.output)
    model = load_model(arguments)
    keywords = estimator_options(arguments, model)
    estimator = Estimator(model, **keywords)
    logs, errors = _read_each(arguments)
    logs, labs = set_apart(logs, [name for name in model.states if name not in model.measured])
    logs, labs = merged(logs, arguments.run), labs + read_labs(arguments)
    several = len(logs) + len(errors) > 1
    if logs:
        check_lab_times(logs, labs)
    requests = _requests(model, logs, labs, arguments)
    if arguments.jobs != 1 or arguments.dask:
        recipe = Recipe(model, EstimatorOptions(**keywords))
        recipe = recipe.for_smoothing() if arguments.smooth else recipe
        found = replay_many(recipe, logs, requests, arguments.jobs, arguments.dask, progress=True)
    else:
        found = [_estimates(estimator, log, request) for log, request in zip(logs, requests)]
    errors += [each for each in found if isinstance(each, InputError)]
    logs = [log for log, each in zip(logs, found) if isinstance(each, pd.DataFrame)]
    tables = [each for each in found if isinstance(each, pd.DataFrame)]
    for error in errors:
        print(f"gpmhe: error: {error}", file=sys.stderr)
    if not tables:
        return 2
    table, logged = joined(model, tables, logs, several)
    labs = labelled_labs(table, logs, labs)
    estimates = table.drop(columns=[f"{name}_residual" for name in model.measured])
    if arguments.output:
        write_estimates(arguments.output, model, estimates, logged, labs=labs)
    else:
        write_csv(estimates, sys.stdout)
    if arguments.report:
        title = (
            ("Smoothed estimates for " if arguments.smooth else "Estimates for ")
            + ", ".join(Path(first_file(log)).name for log in logs[:3])
            + ", ..." * (len(logs) > 3)
        )
        note = (
            "Each row uses the lab results too, so they flatter it."
            if arguments.smooth and labs
            else ""
        )
        write_report(arguments.report, model, table, logged, labs=labs, title=title, note=note)
    lines = _summary(Results.of(model, table, logged, labs))
    lines += [f"Wrote {path}" for path in (arguments.output, arguments.report) if path]
    print("\n".join(lines), file=sys.stdout if arguments.output else sys.stderr)
    return 2 if errors else 0


def _read_each(arguments: Namespace) -> tuple[list[pd.DataFrame], list[InputError]]:
    """The logs that could be read, and what was wrong with the others."""
    logs, errors = [], []
    for path in arguments.logs:
        try:
            logs.append(read(path, arguments))
        except InputError as error:
            errors.append(error)
    return logs, errors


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


def _estimates(
    estimator: Estimator, log: pd.DataFrame, request: Request
) -> pd.DataFrame | InputError:
    """Or what is wrong with the log, so that one bad file does not cost the others."""
    estimate = (
        estimator.smooth if request.smooth else partial(estimator.run, lab_delay=request.lab_delay)
    )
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


def labelled_labs(
    table: pd.DataFrame, logs: list[pd.DataFrame], labs: list[pd.DataFrame]
) -> list[pd.DataFrame]:
    """Each log's lab results, with the name that `joined` gave to its rows of the `table`."""
    if len(logs) == 1:
        return labs
    column, starts = table.columns[0], np.cumsum([0, *map(len, logs)])
    return [
        each.assign(**{column: table[column].iloc[start]})
        for log, start in zip(logs, starts)
        for each in labs_for(log, logs, labs)
    ]


def joined(
    model: Model, tables: list[pd.DataFrame], logs: list[pd.DataFrame], several: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates of several files as one table, and the logged values beside them."""
    labels = list(
        dict.fromkeys(
            name
            for each in tables
            for name in each.columns[: each.columns.get_loc(model.states[0])]
        )
    )
    if (
        len({(each.index.dtype.kind == "M", getattr(each.index, "tz", None)) for each in tables})
        > 1
    ):
        tables = [each.set_axis(pd.Index(seconds(each.index), name="time")) for each in tables]
    table = pd.concat(tables).rename_axis(tables[0].index.name)
    table = table[[*labels, *(name for name in table if name not in labels)]]
    if several or len(logs) > 1:
        names = pd.Index([Path(first_file(log)).name for log in logs])
        folders = pd.Index([Path(first_file(log)).parent.name for log in logs])
        if folders.is_unique and all("files" in log.attrs for log in logs):
            names = folders  # A run of several files is called after their folder.
        elif not names.is_unique:
            names = pd.Index(map(first_file, logs))
        column = next(
            name
            for name in ("run", "file", "source file")
            if name not in table and (name != "run" or not labels)
        )
        table.insert(0, column, names.repeat([len(log) for log in logs]))
    table.attrs = tables[0].attrs
    attach_causes(table, np.concatenate([causes_of(each) for each in tables]))
    return table, pd.concat([logged_values(model, log) for log in logs], ignore_index=True)


def _summary(results: Results) -> list[str]:
    lines = []
    for name, whole, late, inside in results.scores.itertuples():
        band = f"{inside:.0f} % inside the 95 % band"
        if name in results.sampled:
            count = len(results.sampled[name])
            lines.append(f"{name}: RMSE {whole:.3g} against {count} lab values, with {band}")
            if not results.labs and name not in results.model.measured:
                lines.append("They only score the estimate; give them with --labs to correct it.")
        elif name in results.model.measured:
            lines.append(f"{name}: RMSE {whole:.3g} against its own sensor")
        else:
            settled = f"{late:.3g} after {SETTLING_ROWS} rows"
            lines.append(f"{name}: RMSE {whole:.3g} ({settled}, with {band})")
    counts = results.table["status"].value_counts().items()
    rows = (f"{count:,} {status}{results.behind(status)}" for status, count in counts)
    return [*lines, "Rows: " + ", ".join(rows)]
