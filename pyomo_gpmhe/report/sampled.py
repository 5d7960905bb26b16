"""Finds the row of the estimates that each lab value is to be held against."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ..logs.cells.kinds import text_of
from ..logs.table import find_column, seconds
from ..logs.tidy.analysers import repeats
from ..logs.tidy.labs import lab_values, states_in
from ..model.model import Model

MOST_MISSING = 0.5  # Of a logged state's rows. With more, its values are taken for a lab's.
_NO_ROW = -1


def lab_values_by_row(
    model: Model, labels: pd.DataFrame, logged: pd.DataFrame, labs: list[pd.DataFrame]
) -> dict[str, pd.Series]:
    """Each state's values in the lab's tables, and in the log if that has it only now and then.

    `labels` has the estimates' index, and the columns that tell their runs apart.
    """
    pieces: dict[str, list[pd.Series]] = defaultdict(list)
    for table in labs:
        rows = _nearest_rows(labels, table)
        for name, column in lab_values(table, model.states, model.units).items():
            by_row = column.set_axis(rows)
            pieces[name].append(by_row[rows != _NO_ROW].dropna())

    for name in states_in(logged, model.states):
        column = logged[name].reset_index(drop=True)
        if name in model.cadence.held:
            column = column.mask(repeats(column.to_numpy()))
        if column.isna().mean() > MOST_MISSING:
            pieces[name].append(column.dropna())

    joined = {name: pd.concat(own).sort_index() for name, own in pieces.items()}
    return {name: values for name, values in joined.items() if len(values)}


def _nearest_rows(labels: pd.DataFrame, labs: pd.DataFrame) -> np.ndarray:
    """For each result, the nearest row of the run that it was drawn from, or _NO_ROW."""
    times, drawn = seconds(labels.index), seconds(labs.index)
    nearest = np.full(len(labs), _NO_ROW)
    for rows in _rows_of_each_run(labels):
        run_times = times[rows]
        is_of_run = (drawn >= run_times[0]) & (drawn <= run_times[-1])
        for name in states_in(labs, list(labels)):  # The labels that the lab's table has too.
            lab_labels = labs[find_column(labs.columns, name)].map(text_of).to_numpy()
            is_of_run &= lab_labels == text_of(labels[name].iloc[rows[0]])

        midpoints = (run_times[:-1] + run_times[1:]) / 2
        nearest[is_of_run] = rows[np.searchsorted(midpoints, drawn[is_of_run])]
    return nearest


def _rows_of_each_run(labels: pd.DataFrame) -> list[np.ndarray]:
    if labels.columns.empty:
        return [np.arange(len(labels))]
    return list(labels.groupby(list(labels), dropna=False).indices.values())
