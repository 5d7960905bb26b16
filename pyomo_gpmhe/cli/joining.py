"""The estimates of several files as one table, for the outputs and the report."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..estimation.causes import attach_causes, causes_of
from ..estimation.lab_results import labs_for
from ..logs.table import seconds
from ..logs.tidy.merging import first_file
from ..model.model import Model
from ..report.results import logged_values


class Joined(NamedTuple):
    table: pd.DataFrame  # The estimates.
    logged: pd.DataFrame  # The logs' own values, row for row.
    labs: list[pd.DataFrame]  # Labelled as the table's rows are.


def join(
    model: Model,
    tables: list[pd.DataFrame],
    logs: list[pd.DataFrame],
    labs: list[pd.DataFrame],
    were_more_given: bool = False,
) -> Joined:
    """`tables` are the estimates of `logs`. A first column names the files, if there are several,
    or if more were given than could be used."""
    run_columns = _run_columns(model, tables)
    tables = _on_one_kind_of_time(tables)
    table = pd.concat(tables).rename_axis(tables[0].index.name)
    table = table[run_columns + [name for name in table if name not in run_columns]]
    if were_more_given or len(logs) > 1:
        wanted = ["file", "source file"] if run_columns else ["run", "file", "source file"]
        column = next(name for name in wanted if name not in table)
        table.insert(0, column, _file_labels(logs).repeat([len(log) for log in logs]))
    table.attrs = tables[0].attrs
    attach_causes(table, np.concatenate([causes_of(each) for each in tables]))

    logged = pd.concat([logged_values(model, log) for log in logs], ignore_index=True)
    return Joined(table, logged, _labelled(labs, logs, table))


def _run_columns(model: Model, tables: list[pd.DataFrame]) -> list[str]:
    """Those that tell a file's runs apart. They stand before the first state."""
    names: list[str] = []
    for table in tables:
        names += list(table.columns[: table.columns.get_loc(model.states[0])])
    return list(dict.fromkeys(names))


def _on_one_kind_of_time(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """In seconds, unless all are numbers or all are dates in one time zone."""
    kinds = {(each.index.dtype.kind == "M", getattr(each.index, "tz", None)) for each in tables}
    if len(kinds) == 1:
        return tables
    return [each.set_axis(pd.Index(seconds(each.index), name="time")) for each in tables]


def _file_labels(logs: list[pd.DataFrame]) -> pd.Index:
    """The shortest that tell the logs apart."""
    paths = [first_file(log) for log in logs]
    folders = pd.Index([Path(path).parent.name for path in paths])
    if folders.is_unique and all("files" in log.attrs for log in logs):
        return folders  # A run of several files is called after their folder.
    names = pd.Index([Path(path).name for path in paths])
    return names if names.is_unique else pd.Index(paths)


def _labelled(
    labs: list[pd.DataFrame], logs: list[pd.DataFrame], table: pd.DataFrame
) -> list[pd.DataFrame]:
    """Each log's lab results, with the label of that log's rows in the `table`."""
    if len(logs) == 1:
        return labs
    column, first_row, labelled = table.columns[0], 0, []
    for log in logs:
        for results in labs_for(log, logs, labs):
            labelled.append(results.assign(**{column: table[column].iloc[first_row]}))
        first_row += len(log)
    return labelled
