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
        parts = [_unpacked(each) for each in store.samples]
    if not store.rows:
        raise InputError("it holds no samples yet; let the service run first.")
    log = _withdrawn_last(pd.concat(parts, ignore_index=True))

    # "time" is as it was sent. Its first value tells whether the seconds are dates, and in a zone.
    first = log.pop("time").iloc[0]
    dated = isinstance(first, str) and first[4:5] == "-"  # Like 2026-03-12.
    if dated:
        is_no_date = log["seconds"].abs() > _LAST_DATE
        if is_no_date.any():
            warn(f"{path}: Left out {is_no_date.sum():,} samples whose time is no date.")
            log = log[~is_no_date].reset_index(drop=True)

    times = log.pop("seconds").to_numpy()
    _add_lab_results(log, times, store.labs)
    zone = "UTC" if dated and pd.Timestamp(first).tz else None
    log.index = make_index(Times(times, dated, zone), "time")

    if (log["run"] == "").all():
        return log.drop(columns="run"), store.units
    log.attrs["run"] = "run"
    return log, store.units


def _withdrawn_last(log: pd.DataFrame) -> pd.DataFrame:
    """Moves withdrawn samples to the end, in the order of their times, as in any run."""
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
        has_row = nearest >= 0
        means = results["value"][has_row].groupby(nearest[has_row]).mean()
        if len(means):
            log.loc[means.index, state] = means


def _unpacked(rows: pd.DataFrame) -> pd.DataFrame:
    """The store's rows, with a column for each field of their sample's and estimate's JSON."""
    samples = pd.DataFrame(map(json.loads, rows["sample"]))
    estimates = pd.DataFrame(map(json.loads, rows["estimate"]))
    keys = pd.DataFrame({"run": rows["run"], "seconds": rows["time"]})

    names = {name: f"{name}_estimate" for name in estimates if f"{name}_std" in estimates}
    estimates = estimates.drop(columns="run", errors="ignore").rename(columns=names)
    samples = samples.drop(columns=[*estimates, *keys], errors="ignore").astype(float)
    return pd.concat([keys, samples, estimates], axis=1)
