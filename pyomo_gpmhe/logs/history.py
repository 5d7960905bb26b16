"""A service's store, read as a log."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from . import limits
from .timeline import Times, make_index

APPLICATION_ID = int.from_bytes(b"GMHE", "big")
VERSION = 1


def check_store(connection: sqlite3.Connection, name: Any) -> None:
    found, version = (
        connection.execute(f"PRAGMA {each}").fetchone()[0]
        for each in ("application_id", "user_version")
    )
    if found != APPLICATION_ID:
        raise InputError(f"{name} is another program's database; name a store of gpmhe serve.")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than {VERSION}; upgrade pyomo-gpmhe."
        )


def is_database(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def read_history(path: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """The log and its units. Estimates are NAME_estimate, so that no refit takes them for the
    truth; lab results are NAME, at the row nearest to their drawing."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            check_store(connection, "it")
            connection.execute("BEGIN")  # One view of a store that the service is writing to.
            count = connection.execute("SELECT count(*) FROM samples").fetchone()[0]
            limits.check(count, limits.RESAMPLED_ROWS, "rows", "lower --keep-days")
            query = "SELECT run, time, sample, estimate FROM samples ORDER BY id"
            parts = [_table(each) for each in pd.read_sql(query, connection, chunksize=50_000)]
            labs = connection.execute("SELECT run, time, state, value FROM labs").fetchall()
            units = connection.execute("SELECT units FROM models ORDER BY id DESC").fetchone()
    except sqlite3.Error as error:
        raise InputError(f"it is a damaged store ({error}); restore it from a copy.") from error
    if not count:
        raise InputError("it holds no samples yet; let the service run first.")
    log = pd.concat(parts, ignore_index=True)
    times, stamps = log.pop("seconds").to_numpy(), log.pop("time")
    for run, drawn, state, value in labs:
        own = np.flatnonzero(log["run"] == run)
        if len(own) > 1 and np.abs(times[own] - drawn).min() <= np.median(
            np.abs(np.diff(times[own]))
        ):
            log.loc[own[np.abs(times[own] - drawn).argmin()], state] = value
    dated = isinstance(stamps.iloc[0], str) and stamps.iloc[0][4:5] == "-"
    log.index = make_index(
        Times(times, dated, dated and pd.Timestamp(stamps.iloc[0]).tz and "UTC"), "time"
    )
    if (log["run"] == "").all():
        return log.drop(columns="run"), json.loads(units[0])
    log.attrs["run"] = "run"
    return log, json.loads(units[0])


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    samples, estimates = (
        pd.DataFrame(map(json.loads, rows[column])) for column in ("sample", "estimate")
    )
    names = {name: f"{name}_estimate" for name in estimates if f"{name}_std" in estimates}
    estimates = estimates.drop(columns="run", errors="ignore").rename(columns=names)
    keys = pd.DataFrame({"run": rows["run"], "seconds": rows["time"]})
    samples = samples.drop(columns=[*estimates, *keys], errors="ignore").astype(float)
    return pd.concat([keys, samples, estimates], axis=1)
