"""gpmhe fit"""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataWarning, InputError
from ..estimation.estimator import Estimator
from ..fitting.fit import fit
from ..logs.setup import read_setup
from ..logs.table import find_column, require_column
from ..model.model import Model
from .options import SENSOR_FLAGS, by_name, check_outputs, named_physics, read, variances

_REPORT_ROWS = 50_000


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output, arguments.report], [*arguments.logs, arguments.setup])
    keywords = read_setup(arguments.setup) if arguments.setup else {}
    arguments.run = keywords["run"] = arguments.run or keywords.get("run")
    logs = [read(path, arguments) for path in arguments.logs]
    for role in ("states", "measured", "inputs"):
        flagged = [require_column(logs[0], name) for name in getattr(arguments, role)]
        keywords[role] = list(dict.fromkeys(keywords.get(role, []) + flagged))
    if not keywords["states"] or not keywords["measured"]:
        raise InputError("Name at least one --state and one --measured, or give --setup.")
    names = list(dict.fromkeys(keywords["states"] + keywords["measured"] + keywords["inputs"]))
    for key, given in by_name(
        arguments, names, "bounds", "noise_std", "prior", *SENSOR_FLAGS
    ).items():
        keywords[key] = keywords.get(key, {}) | (given or {}) or None
    stds = by_name(arguments, names, "process_std", "prior_std")
    plain = "recipe", "smoothing", "state_lag", "kernel", "inducing_points", "seed", "jobs", "dask"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* cannot be told from", DataWarning)  # In the summary.
        model = fit(
            logs,
            **keywords,
            **{name: getattr(arguments, name) for name in plain},
            physics=named_physics(arguments),
            learn=arguments.learn or None,
            rescale=arguments.rescale,
            input_terms=_input_terms(arguments.input_terms, names),
            process_cov=variances(stds["process_std"]),
            prior_cov=variances(stds["prior_std"]),
            progress=True,
        )
    model.save(arguments.output)
    print(f"{model.summary()}\nWrote {arguments.output}")
    if arguments.report:
        _write_report(model, logs, arguments)


def _input_terms(given: list[Any], names: list[str]) -> list[Any] | None:
    if not given:
        return None
    return [(find_column(names, term[0]) or term[0], *term[1:]) for term in given if term]


def _write_report(model: Model, logs: list[pd.DataFrame], arguments: Namespace) -> None:
    from ..report import write_report
    from .estimate import joined

    estimator, logs = (
        Estimator(model, solver="realtime"),
        [log.iloc[: _REPORT_ROWS // len(logs) + 1] for log in logs],
    )
    tables = [estimator.run(log, run=arguments.run, residuals=True, progress=True) for log in logs]
    note = "This log is the training data, so it flatters the model: go by the held-out scores."
    write_report(
        arguments.report,
        model,
        *joined(model, tables, logs),
        title=f"Fit of {Path(arguments.output).name}",
        note=note,
    )
    print(f"Wrote {arguments.report}")
