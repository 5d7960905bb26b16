"""Estimates beside what is known of the truth: their errors, and the rows that were flagged."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError
from ..estimation.causes import causes_of
from ..logs.table import Logs, numbers, seconds
from ..logs.tidy.labs import as_lab_tables, states_in
from ..model.calibration import BAND
from ..model.model import Model
from .sampled import lab_values_by_row

SETTLING_ROWS = 20
_MOST_CAUSES = 4
_MOST_BETWEEN_RUNS = 0.25  # Of the whole time. With more, the runs are drawn side by side.
_SCORE_TITLES = ["RMSE", f"RMSE after {SETTLING_ROWS} rows", "% inside the 95 % band"]


class Score(NamedTuple):
    """A row of `Results.scores`."""

    rmse: float
    settled_rmse: float  # Without the first SETTLING_ROWS of each run.
    percent_inside: float  # Of the band, also without those.


def title_of(model: Model, name: str) -> str:
    unit = model.units.get(name)
    return f"{name} [{unit}]" if unit else name


def undated_axis_title(axis: pd.Index) -> str:
    return "row" if isinstance(axis, pd.RangeIndex) else "time [s]"


def logged_values(model: Model, log: pd.DataFrame) -> pd.DataFrame:
    """The log's columns for states and measured signals, by the model's names and in its units."""
    names = dict.fromkeys(model.states + model.measured)
    present = states_in(log, list(names))
    return pd.DataFrame(numbers(log, present, model.units), log.index, present)


@dataclass(frozen=True)
class Results:
    """A row is always given by its position, since several runs may have the same times."""

    model: Model
    table: pd.DataFrame  # From `Estimator.run`.
    logged: pd.DataFrame  # From `logged_values`, with the same rows.
    labs: list[pd.DataFrame]

    @classmethod
    def of(
        cls,
        model: Model,
        estimates: pd.DataFrame,
        log: pd.DataFrame | None,
        labs: Logs | None = None,
    ) -> "Results":
        are_estimates = len(estimates) > 0 and "status" in estimates
        if not are_estimates or (log is not None and len(log) != len(estimates)):
            raise InputError("Give the table from Estimator.run, and the log that it was run on.")
        logged = estimates[[]] if log is None else logged_values(model, log)
        return cls(model, estimates, logged, as_lab_tables(labs))

    @cached_property
    def names(self) -> list[str]:
        """Of all that is estimated."""
        return [name for name in self.table if f"{name}_std" in self.table]

    def title(self, name: str) -> str:
        return title_of(self.model, name)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The columns before the estimates, which tell the runs apart."""
        first_estimate = self.table.columns.get_loc(self.names[0])
        return self.table.iloc[:, :first_estimate]

    @cached_property
    def rows_into_run(self) -> np.ndarray:
        """For each row, how many of its run come before it."""
        if self.labels.columns.empty:
            return np.arange(len(self.table))
        runs = self.labels.groupby(list(self.labels), sort=False, dropna=False)
        return runs.cumcount().to_numpy()

    @cached_property
    def is_run_start(self) -> np.ndarray:
        return self.rows_into_run == 0

    @cached_property
    def axis(self) -> pd.Index:
        """The times if they run on with little between the runs, and otherwise the rows."""
        steps = np.diff(seconds(self.table.index))
        between_runs = steps[self.is_run_start[1:]].sum()
        if (steps > 0).all() and between_runs <= _MOST_BETWEEN_RUNS * steps.sum():
            return self.table.index
        return pd.RangeIndex(len(self.table))

    @cached_property
    def sampled(self) -> dict[str, pd.Series]:
        """Each state's lab values, by row."""
        return lab_values_by_row(self.model, self.labels, self.logged, self.labs)

    def known(self, name: str) -> pd.Series:
        """What the estimate is held against, by row: the lab's values, or else the log's."""
        if name in self.sampled:
            return self.sampled[name]
        if name in self.logged:
            return self.logged[name].reset_index(drop=True).dropna()
        return pd.Series(dtype=float)

    def compared_rows(self, name: str) -> np.ndarray:
        """The rows of the estimates to hold against `known`. A result that the estimator was given
        may be in its own row already, so for those it is the row before."""
        rows = self.known(name).index.to_numpy()
        had_labs = self.table.attrs.get("had_labs", True)
        was_given = had_labs and any(states_in(table, [name]) for table in self.labs)
        if name in self.sampled and (was_given or name in self.model.measured):
            return np.where(self.is_run_start[rows], rows, rows - 1)
        return rows

    def lab_noise(self, name: str) -> Array | float:
        """The standard deviation of the `known` values, where the band does not include it.

        That is so for a model with learned parameters, whose band is of the state itself.
        """
        if not (self.model.learned and name in self.model.labs):
            return 0.0
        return np.sqrt(self.model.labs[name].variance_at(self.known(name).to_numpy()))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A `Score` for each state that the log or the lab has values of."""
        scored = [name for name in self.model.states if len(self.known(name))]
        by_state = {name: list(self._score(name)) for name in scored}
        return pd.DataFrame.from_dict(by_state, orient="index", columns=_SCORE_TITLES)

    def _score(self, name: str) -> Score:
        rows = self.compared_rows(name)
        error = self.table[name].to_numpy()[rows] - self.known(name).to_numpy()
        std = np.hypot(self.table[f"{name}_std"].to_numpy()[rows], self.lab_noise(name))
        is_inside = np.abs(error) <= BAND * std

        is_settled = self.rows_into_run[rows] >= SETTLING_ROWS
        if not is_settled.any():  # Then the early rows have to do.
            is_settled[:] = True
        return Score(_rms(error), _rms(error[is_settled]), 100 * is_inside[is_settled].mean())

    @cached_property
    def causes(self) -> np.ndarray:
        """For each row, the signals behind its status, as one text."""
        return causes_of(self.table)

    def behind(self, status: str) -> str:
        """The signals that are most often behind a status, in brackets to follow its name."""
        has_status = (self.table["status"] == status).to_numpy()
        commonest = pd.Series(self.causes[has_status]).value_counts().index[:_MOST_CAUSES]
        named = [text for text in commonest if text]
        return f" ({'; '.join(named)})" if named else ""

    @cached_property
    def stretches(self) -> pd.DataFrame:
        """Each stretch of flagged rows that share a status, its causes and a run; longest first."""
        statuses = self.table["status"].to_numpy(object)
        codes, _ = pd.factorize(statuses + self.causes)
        has_changed = np.diff(codes, prepend=-1) != 0
        first = np.flatnonzero(has_changed | self.is_run_start)
        lengths = np.diff(first, append=len(codes))
        stretches = pd.DataFrame(
            {
                "status": statuses[first],
                "signal": self.causes[first],
                "first": first,
                "last": first + lengths - 1,
                "rows": lengths,
            }
        )
        flagged = stretches[stretches["status"] != "ok"]
        return flagged.sort_values("rows", ascending=False, kind="stable")

    def flagged(self, most: int, in_order: bool = False) -> pd.DataFrame:
        """The longest stretches for a reader: with their runs and times, and indexed by status."""
        stretches = self.stretches[:most]
        if in_order:
            stretches = stretches.sort_index()

        first, last = stretches["first"], stretches["last"]
        runs = {str(name): label.iloc[first].to_numpy() for name, label in self.labels.items()}
        columns = {
            "signal": stretches["signal"].to_numpy(),
            **runs,
            "from": self.table.index[first].astype(str),
            "to": self.table.index[last].astype(str),
            "rows": stretches["rows"].to_numpy(),
        }
        return pd.DataFrame(columns, stretches["status"].to_numpy())


def _rms(values: Array) -> float:
    return np.sqrt(np.mean(values**2))
