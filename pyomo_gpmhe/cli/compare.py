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
from .options import estimator_options, load_model, named_physics

_MOST_COMPARED = 100_000


def run(arguments: Namespace) -> None:
    new = load_model(arguments)
    count = whole_number("--last", arguments.last, 1, _MOST_COMPARED)
    delay = arguments.lab_delay
    delay = (new.sample_time or 1.0) if delay is None else positive("--lab-delay", delay)
    with closing(Store(arguments.store, read_only=True)) as store:
        log = _history(arguments.store)
        results, running_file = stored_results(store, log, new.states), store.model_file()
    if results.empty:
        raise InputError(
            f"{arguments.store} holds no lab results for {quoted(new.states)}; enter some first."
        )
    table = results.groupby("state").tail(count).copy()

    def estimates(model: Model) -> pd.Series:
        estimator = Estimator(model, **estimator_options(arguments, model))
        known, own = (each[each["state"].isin(model.states)] for each in (results, table))
        return replayed(estimator, log, known, own, delay, arguments.starts)

    table["published"] = [
        log[f"{state}_estimate"].iloc[row] if f"{state}_estimate" in log else np.nan
        for row, state in table[["row", "state"]].values
    ]
    table["new"] = estimates(new)
    try:
        running = from_bytes(running_file or b"", arguments.store)
        if running.physics:
            running.physics = running.physics.matched(named_physics(arguments), arguments.store)
        table["running"] = estimates(running)
    except InputError as error:
        warn(f"The running model cannot be replayed, so what it published stands for it. {error}")
        table["running"] = table["published"]
    for state, own in table.groupby("state"):
        print(f"{state}\n{_as_text(own, log)}\n{verdict(own['lab'], own['running'], own['new'])}\n")
    print(f"This is fair only if the new model was fitted without them: fit --hold-back {count}.")


def _history(path: str) -> pd.DataFrame:
    try:
        return read_history(Path(path))[0]
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def _as_text(table: pd.DataFrame, log: pd.DataFrame) -> str:
    shown = table[["lab", "published", "running", "new"]]
    drawn = [str(time) for time in log.index[table["row"]]]
    if "run" in log:
        drawn = [f"{run} {time}".strip() for run, time in zip(log["run"].iloc[table["row"]], drawn)]
    errors = shown.drop(columns="lab").sub(shown["lab"], axis=0)
    scores = pd.DataFrame({"RMSE": np.sqrt((errors**2).mean()), "mean error": errors.mean()}).T
    return pd.concat([shown.set_axis(drawn), scores]).to_string(
        na_rep="", float_format="{:.4g}".format
    )
