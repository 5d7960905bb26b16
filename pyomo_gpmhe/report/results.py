"""Estimates beside what is known of the truth, and what that says in plain words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import InputError
from ..logs.table import find_column, numbers, seconds
from ..mhe.estimate import BAND
from ..model.model import Model

SETTLING_ROWS = 20
MEANINGS = {
    "solve_failed": "no optimum was found, so the model's prediction is given",
    "deadline": "the solve took too long, so the model's prediction is given",
    "out_of_range": "a reading was outside its valid range, and was left out",
    "frozen": "a sensor had stopped moving, and was left out",
    "rate_limit": "a reading changed faster than its limit, and was left out",
    "outlier": "a reading was a spike, and was left out",
    "model_mismatch": "the measurements did not follow the model; check the plant, or refit",
    "input_held": "an input was missing, and its last value was used",
    "missing": "a measurement was missing",
    "gap": "rows were missing before this one, and were bridged by prediction",
    "extrapolation": "the plant was outside the training data; refit with logs from there",
}


def logged_values(model: Model, log: pd.DataFrame) -> pd.DataFrame:
    """The log's columns for states and measured signals, by the model's names and in its units."""
    names = dict.fromkeys(model.states + model.measured)
    present = [name for name in names if find_column(log.columns, name) is not None]
    return pd.DataFrame(numbers(log, present, model.units), log.index, present)


@dataclass(frozen=True)
class Results:
    model: Model
    table: pd.DataFrame
    logged: pd.DataFrame

    @classmethod
    def of(cls, model: Model, estimates: pd.DataFrame, log: pd.DataFrame | None) -> "Results":
        if (
            not len(estimates)
            or "status" not in estimates
            or (log is not None and len(log) != len(estimates))
        ):
            raise InputError("Give the table from Estimator.run, and the log that it was run on.")
        return cls(model, estimates, estimates[[]] if log is None else logged_values(model, log))

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self.table if f"{name}_std" in self.table]

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The columns before the estimates, which tell the runs apart."""
        return self.table.iloc[:, : self.table.columns.get_loc(self.names[0])]

    @cached_property
    def rows_into_run(self) -> np.ndarray:
        if not self.labels.shape[1]:
            return np.arange(len(self.table))
        return (
            self.labels.groupby(list(self.labels), sort=False, dropna=False).cumcount().to_numpy()
        )

    @cached_property
    def axis(self) -> pd.Index:
        """The times if they run on, and otherwise the rows."""
        index = self.table.index
        return index if (np.diff(seconds(index)) > 0).all() else pd.RangeIndex(len(index))

    def title(self, name: str) -> str:
        unit = self.model.units.get(name)
        return f"{name} [{unit}]" if unit else name

    @cached_property
    def scores(self) -> pd.DataFrame:
        """For each state that the log holds."""
        found = {}
        for name in (name for name in self.model.states if name in self.logged):
            error = self.table[name].to_numpy() - self.logged[name].to_numpy()
            known = np.isfinite(error)
            late = known & (self.rows_into_run >= SETTLING_ROWS)
            late = late if late.any() else known
            if known.any():
                inside = np.abs(error) <= BAND * self.table[f"{name}_std"].to_numpy()
                found[name] = [
                    *(np.sqrt(np.mean(error[rows] ** 2)) for rows in (known, late)),
                    100 * inside[late].mean(),
                ]
        columns = ["RMSE", f"RMSE after {SETTLING_ROWS} rows", "% inside the 95 % band"]
        return pd.DataFrame.from_dict(found, orient="index", columns=columns)

    @cached_property
    def stretches(self) -> pd.DataFrame:
        """The first and last row of each stretch of one status other than ok, longest first."""
        codes, statuses = pd.factorize(self.table["status"])
        first = np.flatnonzero(np.diff(codes, prepend=-1))
        rows = np.diff(first, append=len(codes))
        found = pd.DataFrame(
            {
                "status": statuses[codes[first]],
                "first": first,
                "last": first + rows - 1,
                "rows": rows,
            }
        )
        return found[found["status"] != "ok"].sort_values("rows", ascending=False, kind="stable")

    def sentences(self) -> list[tuple[bool, str]]:
        """Whether to trust the estimates: (is it good news, the sentence)."""
        found, held_out = [], self.model.validation
        if not self.model.calibration:
            found.append(
                (
                    False,
                    "This model was not tried on held-out data, so its bands may be too narrow.",
                )
            )
        for name in (name for name in self.model.states if name not in self.model.measured):
            unit = f" {self.model.units.get(name, '')}".rstrip()
            if held_out:
                error, theirs, spread = (
                    held_out[key][name] for key in ("rmse", "kalman_rmse", "spread")
                )
                text = (
                    f"On data held out from training, {name} was typically off by "
                    f"{error:.3g}{unit}, which is {100 * error / spread:.2g} % of its variation. "
                    f"A linear Kalman filter was off by {theirs:.3g}{unit}."
                )
                found.append((error < 0.5 * spread, text))
            if name in self.scores.index:
                _, error, inside = self.scores.loc[name]
                text = (
                    f"On this log, {name} is typically off by {error:.3g}{unit}, and "
                    f"{inside:.0f} % of its logged values are inside the 95 % band."
                )
                worse = bool(held_out) and error > 2 * held_out["rmse"][name]
                text += (
                    " The band is too narrow here." * (inside < 85)
                    + " That is much worse than in training." * worse
                )
                found.append((inside >= 85 and not worse, text))
        found += [(False, text) for text in held_out.get("warnings", ())]
        counts = self.table["status"].value_counts()
        for status, count in counts.drop("ok", errors="ignore").items():
            share = count / len(self.table)
            found.append(
                (
                    share < 0.05,
                    f"In {count:,} of {len(self.table):,} rows ({status}), {MEANINGS[status]}.",
                )
            )
        return found + [(True, "No row was flagged.")] * (list(counts.index) == ["ok"])

    def verdict(self) -> str:
        doubts = sum(not good for good, _ in self.sentences())
        return (
            "Use these estimates with care: see the points marked below."
            if doubts
            else "Nothing here speaks against using these estimates."
        )
