"""How another model would have done on a store's recent lab results."""

import numpy as np
import pandas as pd
from scipy import stats

from ..estimation.estimator import Estimator
from ..logs.history import rows_at_drawing
from ..logs.table import seconds
from ..logs.tidy.starts import start_column
from ..model.model import Model
from ..store.store import Store

_SETTLING_SAMPLES = 10_000  # Replayed before the first result that is compared.
_CONFIDENCE = 0.95
_FEWEST_TO_JUDGE = 5


def stored_results(store: Store, log: pd.DataFrame, states: list[str]) -> pd.DataFrame:
    """Each lab result's `state` and value, and the `row` of the log at its drawing, in order."""
    times = seconds(log.index)
    rows_by_part = log.groupby("run").indices if "run" in log else {"": np.arange(len(log))}
    results = []
    for part, rows in rows_by_part.items():
        labs = [lab for lab in store.labs(part) if lab.state in states]
        if not labs:
            continue
        nearest = rows_at_drawing(times, rows, [lab.drawn for lab in labs])
        results += [(row, lab.state, lab.value) for row, lab in zip(nearest, labs) if row >= 0]
    return pd.DataFrame(sorted(results), columns=["row", "state", "lab"])


def replayed(
    estimator: Estimator,
    log: pd.DataFrame,
    results: pd.DataFrame,
    compared: pd.DataFrame,
    lab_delay: float,
    starts: str | None,
) -> pd.Series:
    """For each of `compared`, the estimate at its drawing, from the `results` known by then.

    Both are tables like that of `stored_results`.
    """
    is_replayed = _rows_to_replay(estimator.model, log, compared["row"])
    replayed_results = results[is_replayed[results["row"]]]
    table = estimator.run(
        log[is_replayed],
        labs=_as_lab_table(replayed_results, log),
        lab_delay=lab_delay,
        starts=starts,
        progress=True,
    )

    row_in_table = np.cumsum(is_replayed) - 1
    estimates = [
        table[state].iloc[row_in_table[row]]
        for row, state in zip(compared["row"], compared["state"])
    ]
    return pd.Series(estimates, compared.index)


def _rows_to_replay(model: Model, log: pd.DataFrame, compared_rows: pd.Series) -> np.ndarray:
    """A mask of the runs that have a compared row, without what comes long before the first."""
    runs = log["run"] if "run" in log else pd.Series("", log.index)
    is_replayed = runs.isin(runs.iloc[compared_rows]).to_numpy(copy=True)
    has_starts = any(start_column(state) in log for state in model.states)
    if not (model.learned or has_starts):  # Balances add up from the start of a batch.
        first = max(compared_rows.min() - _SETTLING_SAMPLES, 0)
        is_replayed[:first] = False
    return is_replayed


def _as_lab_table(results: pd.DataFrame, log: pd.DataFrame) -> pd.DataFrame:
    """With a column for each state, and the log's times and runs."""
    labs = results.pivot_table(values="lab", index="row", columns="state")
    rows = labs.index
    if "run" in log:
        labs = labs.assign(run=log["run"].iloc[rows].to_numpy())
    return labs.set_axis(log.index[rows])


def verdict(lab: pd.Series, running: pd.Series, new: pd.Series) -> str:
    """Which model is better, by a paired t-test on the sizes of the errors."""
    running_error = (running - lab).abs()
    new_error = (new - lab).abs()
    gain = (running_error - new_error).dropna()
    if len(gain) < _FEWEST_TO_JUDGE:
        return "There are too few results to tell which model is better."

    critical_t = stats.t.ppf((1 + _CONFIDENCE) / 2, df=len(gain) - 1)
    if abs(gain.mean()) <= critical_t * gain.sem():
        return "Neither model is clearly better."
    better = "new" if gain.mean() > 0 else "running"
    return f"The {better} model is clearly better."
