"""gpmhe fit"""

import warnings
from argparse import Namespace
from pathlib import Path

import pandas as pd

from .._types import Argument, Keywords
from ..errors import InputError, whole_number
from ..estimation.estimator import Estimator
from ..fitting.fit import SummaryWarning, fit
from ..logs.table import spelt_as_in
from ..logs.tidy.labs import held_back, set_apart
from ..logs.tidy.merging import merged
from ..logs.tidy.setup import read_setup
from ..logs.tidy.starts import starts_by_log
from ..model.model import Model
from .loading import named_physics
from .options import SENSOR_FLAGS, as_given, by_name, check_outputs, spelt, variances
from .reading import read, read_labs
from .values import InputTerm

_ROLES = ["states", "measured", "inputs", "ignore"]
_NAMED_FLAGS = ["bounds", "noise_std", "prior", *SENSOR_FLAGS]
_PLAIN_FLAGS = [
    "recipe",
    "smoothing",
    "state_lag",
    "fit_steps",
    "kernel",
    "inducing_points",
    "seed",
    "jobs",
    "dask",
    "starts",
    "rescale",
]
_REPORT_ROWS = 50_000  # The report shows about so many at most, of all the logs together.
_MOST_HELD_BACK = 100_000


def run(arguments: Namespace) -> None:
    check_outputs(
        outputs=[arguments.output, arguments.report],
        inputs=[*arguments.logs, *arguments.labs, arguments.setup, arguments.starts],
    )
    physics = named_physics(arguments)
    setup = read_setup(arguments.setup) if arguments.setup else {}
    arguments.run = arguments.run or setup.get("run")
    logs = [read(path, arguments) for path in arguments.logs]
    labs = read_labs(arguments)
    roles = _roles(arguments, setup, logs + labs, physics)
    if arguments.hold_back is not None:
        logs, labs = _without_last_results(logs, labs, roles, arguments.hold_back)
    keywords = _keywords(arguments, setup | roles, physics)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SummaryWarning)  # The summary below has them.
        model = fit(logs, labs=labs, physics=physics, progress=True, **keywords)
    model.save(arguments.output)
    print(f"{model.summary()}\nWrote {arguments.output}")
    if arguments.report:
        _write_report(model, logs, labs, arguments)


def _roles(
    arguments: Namespace, setup: Keywords, tables: list[pd.DataFrame], physics: Argument
) -> dict[str, list[str]]:
    """The names in each role, from the set-up table and the flags, spelt as in the `tables`."""
    of_physics, roles = _names_in(physics), {}
    for role in _ROLES:
        flagged = [
            name if name in of_physics else spelt_as_in(tables, name)
            for name in getattr(arguments, role)
        ]
        roles[role] = list(dict.fromkeys(setup.get(role, []) + flagged))
    return roles


def _keywords(arguments: Namespace, setup: Keywords, physics: Argument) -> Keywords:
    """Those of `fit`. What a flag says of a name takes the place of what the `setup` says."""
    in_roles = setup["states"] + setup["measured"] + setup["inputs"]
    names = list(dict.fromkeys(in_roles + _names_in(physics)))
    learn = _learn(arguments.learn, physics, names)
    learns_parameters = isinstance(learn, dict)  # Then the physics has named the states.
    if not (setup["states"] or learns_parameters):
        raise InputError("Name at least one --state, or give --setup.")

    keywords = setup | as_given(arguments, ["run", *_PLAIN_FLAGS])
    for flag in _NAMED_FLAGS:
        flagged = by_name(getattr(arguments, flag), names) or {}
        keywords[flag] = (setup.get(flag, {}) | flagged) or None
    keywords["learn"] = learn
    keywords["input_terms"] = _input_terms(arguments.input_terms, names)
    keywords["process_cov"] = variances(arguments.process_std, names)
    keywords["prior_cov"] = variances(arguments.prior_std, names)
    return keywords


def _without_last_results(
    logs: list[pd.DataFrame], labs: list[pd.DataFrame], roles: dict[str, list[str]], count: int
) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    count = whole_number("--hold-back", count, 1, _MOST_HELD_BACK)
    from_the_lab = [name for name in roles["states"] if name not in roles["measured"]]
    if not from_the_lab:
        raise InputError("--hold-back needs a --state that comes from the lab; name one.")
    tables = logs + labs
    for state in from_the_lab:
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


def _learn(
    flags: list[str], physics: Argument, names: list[str]
) -> list[str] | dict[str, list[str]] | None:
    """The states to correct, or else each parameter's arguments. A name may hold = or a comma."""
    parameters = physics.parameters if _is_physics(physics) else {}

    def is_of_a_parameter(text: str) -> bool:
        return text in parameters or ("=" in text and text not in names)

    if not any(map(is_of_a_parameter, flags)):
        return flags or None
    arguments_of: dict[str, list[str]] = {}
    for text in flags:
        parameter, _, listed = (part.strip() for part in text.partition("="))
        given = [listed] if listed in names else [each.strip() for each in listed.split(",")]
        arguments_of.setdefault(parameter, []).extend(spelt(each, names) for each in given if each)
    return arguments_of


def _input_terms(given: list[InputTerm | None], names: list[str]) -> list[InputTerm] | None:
    """None leaves the choice to `fit`. The word none gives an empty list."""
    if not given:
        return None
    return [(spelt(name, names), delay, lag) for name, delay, lag in filter(None, given)]


def _write_report(
    model: Model, logs: list[pd.DataFrame], labs: list[pd.DataFrame], arguments: Namespace
) -> None:
    from ..report import write_report
    from .joining import join

    unmeasured = [name for name in model.states if name not in model.measured]
    logs, labs_among_logs = set_apart(logs, unmeasured)
    logs = merged(logs, arguments.run)
    starts = starts_by_log(arguments.starts, logs, arguments.run, model.states, model.units)
    rows_of_each = _REPORT_ROWS // len(logs) + 1
    logs = [log.iloc[:rows_of_each] for log in logs]

    estimator = Estimator(model, solver="realtime")
    tables = [
        estimator.run(log, run=arguments.run, starts=own_starts, residuals=True, progress=True)
        for log, own_starts in zip(logs, starts)
    ]
    joined = join(model, tables, logs, labs + labs_among_logs)
    write_report(
        arguments.report,
        model,
        joined.table,
        joined.logged,
        labs=joined.labs,
        title=f"Fit of {Path(arguments.output).name}",
        note="This log is the training data, so it flatters the model: go by the held-out scores.",
    )
    print(f"Wrote {arguments.report}")
