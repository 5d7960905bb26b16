"""Which lab results belong to a run of a log, and when each becomes known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError, quoted, warn
from ..logs.cells.kinds import text_of
from ..logs.table import find_column, is_row_numbers, run_column, seconds, source_of
from ..logs.tidy.labs import check_clocks, lab_values, outside_every_log
from ..logs.tidy.merging import in_one_folder, is_during, overlap
from ..model.model import Model
from ..tracking.labs import LabResult


def labs_for(
    log: pd.DataFrame, logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame]
) -> list[pd.DataFrame]:
    """The results of one of several `logs`. Of logs that share times, the folder decides."""
    rivals = [other for other in logs if other is not log and overlap(log, other)]
    own = []
    for table in labs:
        is_beside_a_rival = any(in_one_folder(table, other) for other in rivals)
        if in_one_folder(table, log) or not is_beside_a_rival:
            own.append(table[is_during(table, log)])
    return own


def check_lab_times(logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame]) -> None:
    """Tells of the results that were drawn outside all of the logs."""
    for table in labs:
        for log in logs:
            check_clocks(table, log)
        outside = ~np.any([is_during(table, log) for log in logs], axis=0)
        where = source_of(logs[0]) if len(logs) == 1 else "every log"
        if outside.all() and len(table):
            warn(f"{outside.sum()} lab results are left out. {outside_every_log(table, logs)}")
        elif outside.any():
            warn(f"{outside.sum()} lab results were drawn outside {where}, and are left out.")


def check_lab_runs(log: pd.DataFrame, run: str | None, labs: Sequence[pd.DataFrame]) -> None:
    """On the whole log, before its runs are shared out."""
    run = run_column(log, run)
    if run is None:
        return
    for table in labs:
        column = find_column(table.columns, run)
        if column is not None:
            strays = set(map(text_of, table[column])) - set(map(text_of, log[run].unique()))
            if strays:
                named = quoted(sorted(strays))
                warn(f"The lab results of {named} match no run in {source_of(log)}.")
        elif not log.index.is_unique:
            raise InputError(f"The runs share times, so give the lab results a column {run!r} too.")


def lab_results(
    model: Model, log: pd.DataFrame, run: str | None, labs: Sequence[pd.DataFrame], delay: float
) -> list[LabResult]:
    """Those of the one run in `log`."""
    found: list[LabResult] = []
    for whole_table in labs:
        table = _of_the_run(whole_table, log, run)
        values = lab_values(table, model.states, model.units)
        drawn, arrived = _drawn_and_arrived(table, delay)
        if is_row_numbers(log.index):  # Then the estimator counts seconds from the first row.
            period = model.sample_time or 1.0
            drawn, arrived = (drawn - log.index[0]) * period, (arrived - log.index[0]) * period

        numbers = values.to_numpy()
        is_result = values.notna().to_numpy() & is_during(table, log)[:, None]
        for row, column in np.argwhere(is_result):
            result = LabResult(
                arrived=float(arrived[row]),
                state=values.columns[column],
                value=float(numbers[row, column]),
                drawn=float(drawn[row]),
            )
            found.append(result)
    return found


def _of_the_run(table: pd.DataFrame, log: pd.DataFrame, run: str | None) -> pd.DataFrame:
    """The whole table, unless it has a column for the run."""
    column = None if run is None else find_column(table.columns, run)
    if column is None:
        return table
    return table[table[column].map(text_of) == text_of(log[run].iloc[0])]


def _drawn_and_arrived(table: pd.DataFrame, delay: float) -> tuple[Array, Array]:
    drawn = seconds(table.index)
    column = find_column(table.columns, "arrived")
    arrived = drawn + delay if column is None else seconds(pd.Index(table[column]))
    if not (arrived >= drawn).all():
        raise InputError("A lab result arrives before it was drawn, or never; correct its times.")
    return drawn, arrived
