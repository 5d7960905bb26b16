"""Estimates beside what is known of the truth, and what that says in plain words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError
from ..estimation.causes import causes_of
from ..logs.table import Logs, numbers, seconds
from ..logs.tidy.labs import as_lab_tables, states_in
from ..model.calibration import BAND
from ..model.model import Model
from ..model.summary import BASELINES
from .sampled import lab_values_by_row

SETTLING_ROWS = 20
_MOST_CAUSES = 4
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


def title_of(model: Model, name: str) -> str:
    unit = model.units.get(name)
    return f"{name} [{unit}]" if unit else name


def logged_values(model: Model, log: pd.DataFrame) -> pd.DataFrame:
    """The log's columns for states and measured signals, by the model's names and in its units."""
    names = dict.fromkeys(model.states + model.measured)
    present = states_in(log, list(names))
    return pd.DataFrame(numbers(log, present, model.units), log.index, present)


@dataclass(frozen=True)
class Results:
    model: Model
    table: pd.DataFrame
    logged: pd.DataFrame
    labs: list[pd.DataFrame]

    @classmethod
    def of(
        cls,
        model: Model,
        estimates: pd.DataFrame,
        log: pd.DataFrame | None,
        labs: Logs | None = None,
    ) -> "Results":
        if (
            not len(estimates)
            or "status" not in estimates
            or (log is not None and len(log) != len(estimates))
        ):
            raise InputError("Give the table from Estimator.run, and the log that it was run on.")
        logged = estimates[[]] if log is None else logged_values(model, log)
        return cls(model, estimates, logged, as_lab_tables(labs))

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
        """The times if they run on with little between the runs, and otherwise the rows."""
        index, steps = self.table.index, np.diff(seconds(self.table.index))
        between_runs = steps[self.rows_into_run[1:] == 0].sum()
        runs_on = (steps > 0).all() and between_runs <= steps.sum() / 4
        return index if runs_on else pd.RangeIndex(len(index))

    def title(self, name: str) -> str:
        return title_of(self.model, name)

    @cached_property
    def sampled(self) -> dict[str, pd.Series]:
        """Each state's lab values, by the position of their row."""
        return lab_values_by_row(self.model, self.labels, self.logged, self.labs)

    def known(self, name: str) -> pd.Series:
        """What the estimate is held against, by the position of the row."""
        if name in self.sampled:
            return self.sampled[name]
        return self.logged.get(name, pd.Series(dtype=float)).reset_index(drop=True).dropna()

    def before_result(self, name: str) -> np.ndarray:
        """The rows of the estimates to hold against `known`. A result that the estimator was given
        may be in its own row already, so for those it is the row before."""
        rows = self.known(name).index.to_numpy()
        had_labs = self.table.attrs.get("had_labs", True)
        was_given = had_labs and any(states_in(table, [name]) for table in self.labs)
        if name in self.sampled and (was_given or name in self.model.measured):
            return rows - (self.rows_into_run[rows] > 0)
        return rows

    def lab_noise(self, name: str) -> Array | float:
        """That of `known`, if the band is of the state itself and so leaves it out."""
        if not (self.model.learned and name in self.model.labs):
            return 0.0
        return np.sqrt(self.model.labs[name].variance_at(self.known(name).to_numpy()))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """For each state that the log or the lab has values of."""
        found = {}
        for name in (name for name in self.model.states if len(self.known(name))):
            rows = self.before_result(name)
            error = self.table[name].to_numpy()[rows] - self.known(name).to_numpy()
            std = np.hypot(self.table[f"{name}_std"].to_numpy()[rows], self.lab_noise(name))
            inside = np.abs(error) <= BAND * std
            late = self.rows_into_run[rows] >= SETTLING_ROWS
            late = late if late.any() else ~late
            rmse, late_rmse = (np.sqrt(np.mean(each**2)) for each in (error, error[late]))
            found[name] = [rmse, late_rmse, 100 * inside[late].mean()]
        columns = ["RMSE", f"RMSE after {SETTLING_ROWS} rows", "% inside the 95 % band"]
        return pd.DataFrame.from_dict(found, orient="index", columns=columns)

    @cached_property
    def stretches(self) -> pd.DataFrame:
        """The first and last row of each stretch of one status other than ok, longest first."""
        codes = pd.factorize(self.table["status"].to_numpy(object) + self.causes)[0]
        first = np.flatnonzero((np.diff(codes, prepend=-1) != 0) | (self.rows_into_run == 0))
        rows = np.diff(first, append=len(codes))
        found = pd.DataFrame(
            {
                "status": self.table["status"].to_numpy(object)[first],
                "signal": self.causes[first],
                "first": first,
                "last": first + rows - 1,
                "rows": rows,
            }
        )
        return found[found["status"] != "ok"].sort_values("rows", ascending=False, kind="stable")

    @cached_property
    def causes(self) -> np.ndarray:
        return causes_of(self.table)

    def behind(self, status: str) -> str:
        """The signals that most often are, in brackets."""
        texts = pd.Series(self.causes[(self.table["status"] == status).to_numpy()])
        common = [text for text in texts.value_counts().index[:_MOST_CAUSES] if text]
        return f" ({'; '.join(common)})" if common else ""

    def flagged(self, most: int, in_order: bool = False) -> pd.DataFrame:
        """The longest stretches as a reader wants them, by status."""
        stretches = self.stretches[:most].sort_index() if in_order else self.stretches[:most]
        first, last, index = stretches["first"], stretches["last"], self.table.index
        columns = {
            "signal": stretches["signal"].to_numpy(),
            **{str(name): label.iloc[first].to_numpy() for name, label in self.labels.items()},
            "from": index[first].astype(str),
            "to": index[last].astype(str),
            "rows": stretches["rows"].to_numpy(),
        }
        return pd.DataFrame(columns, stretches["status"].to_numpy())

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
        for name in self.model.states:
            if name in self.model.measured and name not in held_out.get("ridge_rmse", ()):
                continue
            unit = f" {self.model.units.get(name, '')}".rstrip()
            is_judged = name in held_out.get("rmse", ())
            if is_judged:
                error, spread = held_out["rmse"][name], held_out["spread"][name]
                text = (
                    f"On data held out from training, {name} was typically off by "
                    f"{error:.3g}{unit}, which is {100 * error / spread:.2g} % of its variation."
                )
                for key, title in BASELINES.items():
                    if key in held_out:
                        text += f" A {title} was off by {held_out[key][name]:.3g}{unit}."
                found.append((error < 0.5 * spread, text))
            if name in self.scores.index:
                _, error, inside = self.scores.loc[name]
                kind = "lab" if name in self.sampled else "logged"
                text = (
                    f"On this log, {name} is typically off by {error:.3g}{unit}, and "
                    f"{inside:.0f} % of its {kind} values are inside the 95 % band"
                    + ", allowing for their own noise" * bool(np.any(self.lab_noise(name)))
                    + "."
                )
                worse = is_judged and error > 2 * held_out["rmse"][name]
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
                    f"In {count:,} of {len(self.table):,} rows ({status}), "
                    f"{MEANINGS[status]}{self.behind(status)}.",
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
