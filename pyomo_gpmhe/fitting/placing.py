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
from .campaign import Campaign, Place

_REACH = 3.0  # A result counts at a row up to this many long steps away.
_LONG_STEP = 0.9  # The quantile of a run's steps, so that its few gaps do not count.
_NO_RUN = -1


@dataclass(frozen=True)
class LoggedRun:
    log: pd.DataFrame
    rows: np.ndarray | slice
    label: str | None  # In the log's column of runs.
    times: Array  # Seconds, or row numbers.

    def nearest(self, drawn: Array) -> tuple[np.ndarray, Array]:
        """The row of each time and how far off that is, or infinity if it is too far."""
        midpoints = (self.times[:-1] + self.times[1:]) / 2
        rows = np.searchsorted(midpoints, drawn)
        distance = np.abs(self.times[rows] - drawn)
        long_step = np.quantile(np.diff(self.times), _LONG_STEP) if len(self.times) > 1 else 0.0
        return rows, np.where(distance <= _REACH * long_step, distance, np.inf)


def place_labs(
    campaign: Campaign, tables: Sequence[pd.DataFrame], runs: Sequence[LoggedRun], run: str | None
) -> None:
    """Writes the results into the campaign's states. Those that share a row are averaged.

    `runs` are the campaign's runs as they were logged, and `run` the column that names them.
    """
    results: dict[tuple[str, Place], list[float]] = {}
    for table in tables:
        check_clocks(table, runs[0].log)
        values = lab_values(table, campaign.states, campaign.units)
        owners, rows = _owners(table, runs, run)
        has_value = values.notna().to_numpy()

        lost = int(has_value[owners == _NO_RUN].sum())
        if lost:
            if lost == has_value.sum():
                raise outside_every_log(table, [each.log for each in runs])
            warn(
                f"{lost} of the {has_value.sum()} lab results in {source_of(table)} were drawn "
                "when no log has rows, and are left out. If that is a surprise, check the time "
                "zone."
            )

        is_placed = has_value & (owners != _NO_RUN)[:, None]
        for sample, column in zip(*np.nonzero(is_placed)):
            key = values.columns[column], Place(owners[sample], rows[sample])
            results.setdefault(key, []).append(values.iat[sample, column])

    for (state, place), replicates in results.items():
        campaign.runs[place.run].x[place.row, campaign.states.index(state)] = np.mean(replicates)


def _owners(
    table: pd.DataFrame, runs: Sequence[LoggedRun], run: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the table's samples its run, or `_NO_RUN`, and its row there."""
    drawn = seconds(table.index)
    rows = np.empty((len(runs), len(drawn)), int)
    distance = np.empty((len(runs), len(drawn)))  # Infinite where a run cannot be the sample's.
    labels = _labels(table, runs[0].log, run)
    for i, each in enumerate(runs):
        rows[i], distance[i] = each.nearest(drawn)
        if labels is not None and each.label is not None:
            distance[i, [label != each.label for label in labels]] = np.inf

    is_inside = np.array([(drawn > each.times[0]) & (drawn < each.times[-1]) for each in runs])
    if _is_ambiguous(is_inside, distance):
        is_elsewhere = [not in_one_folder(table, each.log) for each in runs]
        distance[is_elsewhere] = np.inf
        if np.isinf(distance).all() or _is_ambiguous(is_inside, distance):
            kind = "row numbers" if is_row_numbers(runs[0].log.index) else "times"
            raise InputError(
                f"The runs share their {kind}, so it is unclear which one the results in "
                f"{source_of(table)} belong to; give both a column that names the run (--run), or "
                "put each run's files in a folder of their own."
            )

    owners = distance.argmin(axis=0)
    samples = np.arange(len(drawn))
    has_run = np.isfinite(distance[owners, samples])
    return np.where(has_run, owners, _NO_RUN), rows[owners, samples]


def _is_ambiguous(is_inside: np.ndarray, distance: Array) -> bool:
    """Whether some sample may belong to several runs. Both are (runs, samples)."""
    possible_runs = (is_inside & np.isfinite(distance)).sum(axis=0)
    return bool((possible_runs > 1).any())


def _labels(table: pd.DataFrame, log: pd.DataFrame, run: str | None) -> list[str] | None:
    """The run that each sample names, if the table has the log's column of runs."""
    name = run_column(log, run)
    column = None if name is None else find_column(table.columns, name)
    return None if column is None else list(map(text_of, table[column]))
