"""Puts each lab result in the run and the row at which it was drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError, warn
from ..logs.cells.kinds import text_of
from ..logs.table import find_column, is_row_numbers, run_column, seconds, source_of
from ..logs.tidy.labs import check_clocks, lab_values, outside_every_log
from ..logs.tidy.merging import in_one_folder

_REACH = 3.0  # A result counts at a row up to this many long steps away.


@dataclass(frozen=True)
class LoggedRun:
    log: pd.DataFrame
    rows: np.ndarray | slice
    label: str | None  # In the log's column of runs.
    times: Array  # Seconds, or row numbers.

    def nearest(self, drawn: Array) -> tuple[np.ndarray, Array]:
        """The row of each time and how far off that is, or infinity if it is too far."""
        rows = np.searchsorted((self.times[:-1] + self.times[1:]) / 2, drawn)
        distance = np.abs(self.times[rows] - drawn)
        long_step = np.quantile(np.diff(self.times), 0.9) if len(self.times) > 1 else 0.0
        return rows, np.where(distance <= _REACH * long_step, distance, np.inf)


def place_labs(
    tables: Sequence[pd.DataFrame],
    runs: Sequence[LoggedRun],
    x: Sequence[Array],
    states: list[str],
    units: dict[str, str],
    run: str | None,
) -> None:
    """Writes the results into each run's `x`. Those that share a row are averaged."""
    results: dict[tuple[int, int, int], list[float]] = {}
    for table in tables:
        check_clocks(table, runs[0].log)
        values = lab_values(table, states, units)
        owners, rows = _owners(table, runs, run)
        sampled = values.notna().to_numpy()
        if lost := int(sampled[owners < 0].sum()):
            if lost == sampled.sum():
                raise outside_every_log(table, [each.log for each in runs])
            warn(
                f"{lost} of the {sampled.sum()} lab results in {source_of(table)} were drawn when "
                "no log has rows, and are left out. If that is a surprise, check the time zone."
            )
        for i, j in zip(*np.nonzero(sampled & (owners >= 0)[:, None])):
            key = owners[i], rows[i], states.index(values.columns[j])
            results.setdefault(key, []).append(values.iat[i, j])
    for (owner, row, state), found in results.items():
        x[owner][row, state] = np.mean(found)


def _owners(
    table: pd.DataFrame, runs: Sequence[LoggedRun], run: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each result its run, or −1, and its row there."""
    drawn = seconds(table.index)
    rows, distance = map(np.array, zip(*(each.nearest(drawn) for each in runs)))
    if (labels := _labels(table, runs[0].log, run)) is not None:
        named = np.array([[each.label in (None, label) for label in labels] for each in runs])
        distance[~named] = np.inf
    inside = np.array([(drawn > each.times[0]) & (drawn < each.times[-1]) for each in runs])
    if ((inside & np.isfinite(distance)).sum(axis=0) > 1).any():
        distance[[not in_one_folder(table, each.log) for each in runs]] = np.inf
        if np.isinf(distance).all() or ((inside & np.isfinite(distance)).sum(axis=0) > 1).any():
            kind = "row numbers" if is_row_numbers(runs[0].log.index) else "times"
            raise InputError(
                f"The runs share their {kind}, so it is unclear which one the results in "
                f"{source_of(table)} belong to; give both a column that names the run (--run), or "
                "put each run's files in a folder of their own."
            )
    owners, each = distance.argmin(axis=0), np.arange(len(drawn))
    return np.where(np.isfinite(distance[owners, each]), owners, -1), rows[owners, each]


def _labels(table: pd.DataFrame, log: pd.DataFrame, run: str | None) -> list[str] | None:
    name = run_column(log, run)
    column = None if name is None else find_column(table.columns, name)
    return None if column is None else list(map(text_of, table[column]))
