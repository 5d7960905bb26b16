"""How another model would have done on a store's recent lab results."""

import numpy as np
import pandas as pd
from scipy import stats

from ..estimation.estimator import Estimator
from ..logs.history import rows_at_drawing
from ..logs.table import seconds
from ..logs.tidy.starts import start_column
from ..store.store import Store

_SETTLING_SAMPLES = 10_000  # Replayed before the first result that is compared.
_CONFIDENCE = 0.95
_FEWEST_TO_JUDGE = 5


def stored_results(store: Store, log: pd.DataFrame, states: list[str]) -> pd.DataFrame:
    """Each lab result's `state` and value, and the `row` of the log at its drawing, in order."""
    times, found = seconds(log.index), []
    rows_of = log.groupby("run").indices if "run" in log else {"": np.arange(len(log))}
    for part, rows in rows_of.items():
        if labs := [lab for lab in store.labs(part) if lab.state in states]:
            nearest = rows_at_drawing(times, rows, [lab.drawn for lab in labs])
            found += [(row, lab.state, lab.value) for row, lab in zip(nearest, labs) if row >= 0]
    return pd.DataFrame(sorted(found), columns=["row", "state", "lab"])


def replayed(
    estimator: Estimator,
    log: pd.DataFrame,
    results: pd.DataFrame,
    compared: pd.DataFrame,
    lab_delay: float,
    starts: str | None,
) -> pd.Series:
    """For each of `compared`, the estimate at its drawing, from the `results` known by then."""
    first = compared["row"].min()
    runs = log["run"] if "run" in log else pd.Series("", log.index)
    is_replayed = runs.isin(runs.iloc[compared["row"]]).to_numpy(copy=True)
    has_starts = any(start_column(state) in log for state in estimator.model.states)
    if not (estimator.model.learned or has_starts):  # Balances add up from the start of a batch.
        is_replayed[: max(first - _SETTLING_SAMPLES, 0)] = False
    known = results[is_replayed[results["row"]]]
    labs = known.pivot_table("lab", "row", "state")
    labs = labs.assign(run=runs.iloc[labs.index].to_numpy()) if "run" in log else labs
    table = estimator.run(
        log[is_replayed],
        labs=labs.set_axis(log.index[labs.index]),
        lab_delay=lab_delay,
        starts=starts,
        progress=True,
    )
    position = np.cumsum(is_replayed) - 1
    found = [table[state].iloc[position[row]] for row, state in compared[["row", "state"]].values]
    return pd.Series(found, compared.index)


def verdict(lab: pd.Series, running: pd.Series, new: pd.Series) -> str:
    """By a paired t-test on the sizes of the errors."""
    gain = ((running - lab).abs() - (new - lab).abs()).dropna()
    if len(gain) < _FEWEST_TO_JUDGE:
        return "There are too few results to tell which model is better."
    margin = stats.t.ppf((1 + _CONFIDENCE) / 2, len(gain) - 1) * gain.sem()
    if abs(gain.mean()) <= margin:
        return "Neither model is clearly better."
    return f"The {'new' if gain.mean() > 0 else 'running'} model is clearly better."
