"""Which lab results belong to a run of a log, and when each becomes known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import InputError, quoted, warn
from ..logs.cells.kinds import text_of
from ..logs.table import find_column, is_row_numbers, run_column, seconds, source_of
from ..logs.tidy.labs import check_clocks, drawn_during, lab_values, outside_every_log
from ..logs.tidy.merging import in_one_folder, overlap
from ..model.model import Model
from ..tracking.labs import LabResult


def labs_for(
    log: pd.DataFrame, logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame]
) -> list[pd.DataFrame]:
    """The results of one of several `logs`. Of logs that share times, the folder decides."""
    rivals = [other for other in logs if other is not log and overlap(log, other)]
    return [
        table[drawn_during(table, log)]
        for table in labs
        if in_one_folder(table, log) or not any(in_one_folder(table, other) for other in rivals)
    ]


def check_lab_times(logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame]) -> None:
    """Tells of the results that were drawn outside all of the logs."""
    for table in labs:
        for log in logs:
            check_clocks(table, log)
        outside = ~np.any([drawn_during(table, log) for log in logs], axis=0)
        where = source_of(logs[0]) if len(logs) == 1 else "every log"
        if outside.all() and len(table):
            warn(f"{outside.sum()} lab results are left out. {outside_every_log(table, logs)}")
        elif outside.any():
            warn(f"{outside.sum()} lab results were drawn outside {where}, and are left out.")


def check_lab_runs(log: pd.DataFrame, run: str | None, labs: Sequence[pd.DataFrame]) -> None:
    """On the whole log, before its runs are shared out."""
    if (run := run_column(log, run)) is None:
        return
    for table in labs:
        if (column := find_column(table.columns, run)) is None:
            if not log.index.is_unique:
                raise InputError(
                    f"The runs share times, so give the lab results a column {run!r} too."
                )
        elif strays := set(map(text_of, table[column])) - set(map(text_of, log[run].unique())):
            warn(f"The lab results of {quoted(sorted(strays))} match no run in {source_of(log)}.")


def lab_results(
    model: Model, log: pd.DataFrame, run: str | None, labs: Sequence[pd.DataFrame], delay: float
) -> list[LabResult]:
    """Those of the one run in `log`."""
    found: list[LabResult] = []
    for table in labs:
        if run is not None and (column := find_column(table.columns, run)) is not None:
            table = table[table[column].map(text_of) == text_of(log[run].iloc[0])]
        values = lab_values(table, model.states, model.units)
        drawn, column = seconds(table.index), find_column(table.columns, "arrived")
        arrived = drawn + delay if column is None else seconds(pd.Index(table[column]))
        if not (arrived >= drawn).all():
            raise InputError(
                "A lab result arrives before it was drawn, or never; correct its times."
            )
        if is_row_numbers(log.index):
            drawn, arrived = (
                (each - log.index[0]) * (model.sample_time or 1.0) for each in (drawn, arrived)
            )
        rows, columns = np.nonzero(values.notna().to_numpy() & drawn_during(table, log)[:, None])
        states, results = values.columns[columns], values.to_numpy()[rows, columns]
        found += map(
            LabResult, arrived[rows].tolist(), states, results.tolist(), drawn[rows].tolist()
        )
    return found
