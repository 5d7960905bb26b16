"""gpmhe compare"""

from argparse import Namespace
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, positive, quoted, warn, whole_number
from ..estimation.estimator import Estimator
from ..logs.history import read_history
from ..model.file.reading import from_bytes
from ..model.model import Model
from ..service.comparison import replayed, stored_results, verdict
from ..store.store import Store
from .loading import load_model, named_physics
from .options import estimator_options

_MOST_COMPARED = 100_000


def run(arguments: Namespace) -> None:
    new = load_model(arguments)
    count = whole_number("--last", arguments.last, 1, _MOST_COMPARED)
    delay = new.sample_time or 1.0
    if arguments.lab_delay is not None:
        delay = positive("--lab-delay", arguments.lab_delay)
    with closing(Store(arguments.store, read_only=True)) as store:
        log = _history(arguments.store)
        results = stored_results(store, log, new.states)
        running_file = store.model_file()
    if results.empty:
        raise InputError(
            f"{arguments.store} holds no lab results for {quoted(new.states)}; enter some first."
        )
    compared = results.groupby("state").tail(count).copy()

    def estimates(model: Model) -> pd.Series:
        estimator = Estimator(model, **estimator_options(arguments, model))
        known = results[results["state"].isin(model.states)]
        wanted = compared[compared["state"].isin(model.states)]
        return replayed(estimator, log, known, wanted, delay, arguments.starts)

    compared["published"] = _published(log, compared)
    compared["new"] = estimates(new)
    try:
        compared["running"] = estimates(_running_model(running_file, arguments))
    except InputError as error:
        warn(f"The running model cannot be replayed, so what it published stands for it. {error}")
        compared["running"] = compared["published"]

    for state, rows in compared.groupby("state"):
        print(state)
        print(_as_text(rows, log))
        print(verdict(rows["lab"], rows["running"], rows["new"]), end="\n\n")
    print(f"This is fair only if the new model was fitted without them: fit --hold-back {count}.")


def _published(log: pd.DataFrame, results: pd.DataFrame) -> list[float]:
    """What the service said at the time when each lab sample was drawn."""
    values = []
    for row, state in zip(results["row"], results["state"]):
        column = f"{state}_estimate"
        values.append(log[column].iloc[row] if column in log else np.nan)
    return values


def _running_model(file: bytes | None, arguments: Namespace) -> Model:
    model = from_bytes(file or b"", arguments.store)
    if model.physics:
        model.physics = model.physics.matched(named_physics(arguments), arguments.store)
    return model


def _history(path: str) -> pd.DataFrame:
    try:
        log, _ = read_history(Path(path))
        return log
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def _as_text(table: pd.DataFrame, log: pd.DataFrame) -> str:
    shown = table[["lab", "published", "running", "new"]]
    drawn = [str(time) for time in log.index[table["row"]]]
    if "run" in log:
        drawn = [f"{run} {time}".strip() for run, time in zip(log["run"].iloc[table["row"]], drawn)]
    errors = shown.drop(columns="lab").sub(shown["lab"], axis=0)
    scores = pd.DataFrame({"RMSE": np.sqrt((errors**2).mean()), "mean error": errors.mean()}).T
    with_scores = pd.concat([shown.set_axis(drawn), scores])
    return with_scores.to_string(na_rep="", float_format="{:.4g}".format)
