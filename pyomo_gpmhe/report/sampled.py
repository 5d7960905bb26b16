"""Finds the row of the estimates that each lab value is to be held against."""

import numpy as np
import pandas as pd

from ..logs.cells.kinds import text_of
from ..logs.table import find_column, seconds
from ..logs.tidy.analysers import repeats
from ..logs.tidy.labs import lab_values, states_in
from ..model.model import Model


def lab_values_by_row(
    model: Model, labels: pd.DataFrame, logged: pd.DataFrame, labs: list[pd.DataFrame]
) -> dict[str, pd.Series]:
    """Those of the lab's tables, and the log's where it has a state only now and then. `labels`
    has the estimates' index, and the columns that tell their runs apart."""
    found: dict[str, list[pd.Series]] = {}
    for table in labs:
        rows = _nearest_rows(labels, table)
        for name, column in lab_values(table, model.states, model.units).items():
            found.setdefault(name, []).append(column.set_axis(rows)[rows >= 0].dropna())
    for name in states_in(logged, model.states):
        column = logged[name].reset_index(drop=True)
        if name in model.cadence.held:
            column = column.mask(repeats(column.to_numpy()))
        if column.isna().mean() > 0.5:
            found.setdefault(name, []).append(column.dropna())
    joined = {name: pd.concat(parts).sort_index() for name, parts in found.items()}
    return {name: values for name, values in joined.items() if len(values)}


def _nearest_rows(labels: pd.DataFrame, labs: pd.DataFrame) -> np.ndarray:
    """Within each result's run, or −1."""
    times, drawn, found = seconds(labels.index), seconds(labs.index), np.full(len(labs), -1)
    runs = [np.arange(len(times))]
    if len(labels.columns):
        runs = list(labels.groupby(list(labels), dropna=False).indices.values())
    for rows in runs:
        own = (drawn >= times[rows[0]]) & (drawn <= times[rows[-1]])
        for name in states_in(labs, list(labels)):
            theirs = labs[find_column(labs.columns, name)].map(text_of).to_numpy()
            own &= theirs == text_of(labels[name].iloc[rows[0]])
        midpoints = (times[rows][:-1] + times[rows][1:]) / 2
        found[own] = rows[np.searchsorted(midpoints, drawn[own])]
    return found
