"""gpmhe estimate"""

import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..estimation.estimator import Estimator
from ..estimation.many import replay_many
from ..logs.reader import read_log
from ..logs.table import seconds, source_of
from ..logs.writer import check_format, write_csv
from ..model.model import Model
from ..report import write_estimates, write_report
from ..report.results import SETTLING_ROWS, Results, logged_values
from .options import check_outputs, estimator_options, load_model, read


def run(arguments: Namespace) -> int:
    check_outputs(
        [arguments.output, arguments.report], [arguments.model, arguments.labs, *arguments.logs]
    )
    if arguments.output:
        check_format(arguments.output)
    model = load_model(arguments)
    estimator = Estimator(model, **estimator_options(arguments, model))
    settled = {
        name: getattr(arguments, name)
        for name in ("date_order", "timezone", "time_unit", "decimal")
    }
    labs = read_log(arguments.labs, **settled) if arguments.labs else None
    logs, tables, errors = _estimate_each(estimator, labs, arguments)
    for error in errors:
        print(f"gpmhe: error: {error}", file=sys.stderr)
    if not tables:
        return 2
    table, logged = joined(model, tables, logs, several=len(arguments.logs) > 1)
    estimates = table.drop(columns=[f"{name}_residual" for name in model.measured])
    if arguments.output:
        write_estimates(arguments.output, model, estimates, logged)
    else:
        write_csv(estimates, sys.stdout)
    if arguments.report:
        title = (
            "Estimates for "
            + ", ".join(Path(source_of(log)).name for log in logs[:3])
            + ", ..." * (len(logs) > 3)
        )
        write_report(arguments.report, model, table, logged, labs=labs, title=title)
    lines = _summary(Results.of(model, table, logged))
    lines += [f"Wrote {path}" for path in (arguments.output, arguments.report) if path]
    print("\n".join(lines), file=sys.stdout if arguments.output else sys.stderr)
    return 2 if errors else 0


def _estimate_each(
    estimator: Estimator, labs: pd.DataFrame | None, arguments: Namespace
) -> tuple[list[pd.DataFrame], list[pd.DataFrame], list[InputError]]:
    """The logs that could be used, their estimates, and what was wrong with the others."""
    options = {
        "run": arguments.run,
        "labs": labs,
        "lab_delay": arguments.lab_delay,
        "residuals": True,
    }
    serial, logs, errors = arguments.jobs == 1 and not arguments.dask, [], []
    found: list[pd.DataFrame | InputError] = []
    for path in arguments.logs:
        try:
            log = read(path, arguments)
            found += [estimator.run(log, **options, progress=True)] if serial else []
            logs.append(log)
        except InputError as error:
            errors.append(error)
    if not serial:
        found = replay_many(estimator._recipe, logs, options, arguments.jobs, arguments.dask, True)
    errors += [each for each in found if isinstance(each, InputError)]
    good = [i for i, each in enumerate(found) if not isinstance(each, InputError)]
    return [logs[i] for i in good], [found[i] for i in good], errors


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
        names = pd.Index([Path(source_of(log)).name for log in logs])
        names = names if names.is_unique else pd.Index(map(source_of, logs))
        column = next(
            name
            for name in ("run", "file", "source file")
            if name not in table and (name != "run" or not labels)
        )
        table.insert(0, column, names.repeat([len(log) for log in logs]))
    table.attrs = tables[0].attrs
    return table, pd.concat([logged_values(model, log) for log in logs], ignore_index=True)


def _summary(results: Results) -> list[str]:
    lines = [
        f"{name}: RMSE {whole:.3g} against its own sensor"
        if name in results.model.measured
        else f"{name}: RMSE {whole:.3g} ({late:.3g} after {SETTLING_ROWS} rows, "
        f"with {inside:.0f} % inside the 95 % band)"
        for name, whole, late, inside in results.scores.itertuples()
    ]
    counts = results.table["status"].value_counts().items()
    return [*lines, "Rows: " + ", ".join(f"{count:,} {status}" for status, count in counts)]
