"""A service's store, read as a log."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, warn
from ..store.contents import whole_store
from ..store.format import WITHDRAWN
from .cells.timeline import Times, make_index
from .files import limits

_LAST_DATE = 9e9  # Seconds. pandas counts nanoseconds in 64 bits.


def read_history(path: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """The log and its units. Estimates are NAME_estimate, so that no refit takes them for the
    truth; lab results are NAME, at the row nearest to their drawing."""
    with whole_store(path) as store:
        limits.check(store.rows, limits.RESAMPLED_ROWS, "rows", "lower --keep-days")
        parts = [_table(each) for each in store.samples]
    if not store.rows:
        raise InputError("it holds no samples yet; let the service run first.")
    log = _withdrawn_last(pd.concat(parts, ignore_index=True))
    first = log.pop("time").iloc[0]
    dated = isinstance(first, str) and first[4:5] == "-"
    if dated and (no_date := log["seconds"].abs() > _LAST_DATE).any():
        warn(f"{path}: Left out {no_date.sum():,} samples whose time is no date.")
        log = log[~no_date].reset_index(drop=True)
    times = log.pop("seconds").to_numpy()
    _add_lab_results(log, times, store.labs)
    zone = "UTC" if dated and pd.Timestamp(first).tz else None
    log.index = make_index(Times(times, dated, zone), "time")
    if (log["run"] == "").all():
        return log.drop(columns="run"), store.units
    log.attrs["run"] = "run"
    return log, store.units


def _withdrawn_last(log: pd.DataFrame) -> pd.DataFrame:
    """In the order of their times, as the rows of any run must be."""
    is_withdrawn = (log["run"] == WITHDRAWN) | log["run"].str.endswith(f" {WITHDRAWN}")
    withdrawn = log[is_withdrawn].sort_values(["run", "seconds"])
    return pd.concat([log[~is_withdrawn], withdrawn], ignore_index=True)


def rows_at_drawing(times: np.ndarray, rows: ArrayLike, drawn: ArrayLike) -> np.ndarray:
    """For each lab result the nearest of a run's rows, or −1 if none is within a step."""
    rows, drawn = np.asarray(rows, int), np.asarray(drawn, float)
    if len(rows) < 2:
        return np.full(len(drawn), -1)
    step = np.median(np.diff(times[rows]))
    nearest = pd.Index(times[rows]).get_indexer(drawn, "nearest", tolerance=step)
    return np.where(nearest >= 0, rows[nearest], -1)


def _add_lab_results(log: pd.DataFrame, times: np.ndarray, labs: pd.DataFrame) -> None:
    """Results that fall on the same row are averaged."""
    rows_of = log.groupby("run").indices
    for (run, state), results in labs.groupby(["run", "state"]):
        nearest = rows_at_drawing(times, rows_of.get(run, []), results["time"])
        means = results["value"][nearest >= 0].groupby(nearest[nearest >= 0]).mean()
        if len(means):
            log.loc[means.index, state] = means


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    samples, estimates = (
        pd.DataFrame(map(json.loads, rows[column])) for column in ("sample", "estimate")
    )
    names = {name: f"{name}_estimate" for name in estimates if f"{name}_std" in estimates}
    estimates = estimates.drop(columns="run", errors="ignore").rename(columns=names)
    keys = pd.DataFrame({"run": rows["run"], "seconds": rows["time"]})
    samples = samples.drop(columns=[*estimates, *keys], errors="ignore").astype(float)
    return pd.concat([keys, samples, estimates], axis=1)
