"""gpmhe fit"""

import warnings
from argparse import Namespace
from pathlib import Path

import pandas as pd

from .._types import Argument, Keywords
from ..errors import InputError, whole_number
from ..estimation.estimator import Estimator
from ..fitting.fit import SummaryWarning, fit
from ..logs.table import find_column, spelt_as_in
from ..logs.tidy.labs import held_back, set_apart
from ..logs.tidy.merging import merged
from ..logs.tidy.setup import read_setup
from ..logs.tidy.starts import starts_by_log
from ..model.model import Model
from .options import SENSOR_FLAGS, by_name, check_outputs, named_physics, read, read_labs, variances

_REPORT_ROWS = 50_000
_MOST_HELD_BACK = 100_000


def run(arguments: Namespace) -> None:
    check_outputs(
        [arguments.output, arguments.report],
        [*arguments.logs, *arguments.labs, arguments.setup, arguments.starts],
    )
    physics = named_physics(arguments)
    own_names = _names_in(physics)
    keywords = read_setup(arguments.setup) if arguments.setup else {}
    arguments.run = keywords["run"] = arguments.run or keywords.get("run")
    logs = [read(path, arguments) for path in arguments.logs]
    labs = read_labs(arguments)
    for role in ("states", "measured", "inputs", "ignore"):
        flagged = [
            name if name in own_names else spelt_as_in(logs + labs, name)
            for name in getattr(arguments, role)
        ]
        keywords[role] = list(dict.fromkeys(keywords.get(role, []) + flagged))
    if arguments.hold_back is not None:
        logs, labs = _without_last_results(logs, labs, keywords, arguments.hold_back)
    roles = keywords["states"] + keywords["measured"] + keywords["inputs"]
    names = list(dict.fromkeys(roles + own_names))
    learn = _learn(arguments.learn, physics, names)
    if not (keywords["states"] or isinstance(learn, dict)):
        raise InputError("Name at least one --state, or give --setup.")
    for key, given in by_name(
        arguments, names, "bounds", "noise_std", "prior", *SENSOR_FLAGS
    ).items():
        keywords[key] = keywords.get(key, {}) | (given or {}) or None
    stds = by_name(arguments, names, "process_std", "prior_std")
    plain = (
        "recipe",
        "smoothing",
        "state_lag",
        "fit_steps",
        "kernel",
        "inducing_points",
        "seed",
        "jobs",
        "dask",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SummaryWarning)
        model = fit(
            logs,
            labs=labs,
            **keywords,
            **{name: getattr(arguments, name) for name in plain},
            physics=physics,
            learn=learn,
            starts=arguments.starts,
            rescale=arguments.rescale,
            input_terms=_input_terms(arguments.input_terms, names),
            process_cov=variances(stds["process_std"]),
            prior_cov=variances(stds["prior_std"]),
            progress=True,
        )
    model.save(arguments.output)
    print(f"{model.summary()}\nWrote {arguments.output}")
    if arguments.report:
        _write_report(model, logs, labs, arguments)


def _without_last_results(
    logs: list[pd.DataFrame], labs: list[pd.DataFrame], roles: Keywords, count: int
) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    tables, count = logs + labs, whole_number("--hold-back", count, 1, _MOST_HELD_BACK)
    if not (sampled := [name for name in roles["states"] if name not in roles["measured"]]):
        raise InputError("--hold-back needs a --state that comes from the lab; name one.")
    for state in sampled:
        tables = held_back(tables, state, count)
    return tables[: len(logs)], tables[len(logs) :]


def _is_physics(named: object) -> bool:
    if named is None:  # Then Pyomo need not be loaded.
        return False
    from ..physics.physics import Physics

    return isinstance(named, Physics)


def _names_in(physics: Argument) -> list[str]:
    if not _is_physics(physics):  # `fit` says so.
        return []
    return [*physics.states, *physics.inputs, *physics.outputs, *physics.parameters]


def _learn(flags: list[str], physics: Argument, names: list[str]) -> Argument:
    """The states to correct, or else each parameter's arguments."""
    parameters = physics.parameters if _is_physics(physics) else {}
    if not any(text in parameters or ("=" in text and text not in names) for text in flags):
        return flags or None
    found: dict[str, list[str]] = {}
    for text in flags:
        name, _, listed = (part.strip() for part in text.partition("="))
        given = [listed] if listed in names else [each.strip() for each in listed.split(",")]
        found.setdefault(name, []).extend(find_column(names, a) or a for a in given if a)
    return found


def _input_terms(given: list[Argument], names: list[str]) -> list[Argument] | None:
    if not given:
        return None
    return [(find_column(names, term[0]) or term[0], *term[1:]) for term in given if term]


def _write_report(
    model: Model, logs: list[pd.DataFrame], labs: list[pd.DataFrame], arguments: Namespace
) -> None:
    from ..report import write_report
    from .estimate import joined, labelled_labs

    logs, among_logs = set_apart(logs, [s for s in model.states if s not in model.measured])
    logs = merged(logs, arguments.run)
    starts = starts_by_log(arguments.starts, logs, arguments.run, model.states, model.units)
    logs = [log.iloc[: _REPORT_ROWS // len(logs) + 1] for log in logs]
    estimator = Estimator(model, solver="realtime")
    tables = [
        estimator.run(log, run=arguments.run, starts=own, residuals=True, progress=True)
        for log, own in zip(logs, starts)
    ]
    table, logged = joined(model, tables, logs)
    write_report(
        arguments.report,
        model,
        table,
        logged,
        labs=labelled_labs(table, logs, labs + among_logs),
        title=f"Fit of {Path(arguments.output).name}",
        note="This log is the training data, so it flatters the model: go by the held-out scores.",
    )
    print(f"Wrote {arguments.report}")
