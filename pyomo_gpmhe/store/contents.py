"""All that a store holds, for reading it as a log."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import InputError
from .format import opened_to_read

_PIECE_ROWS = 50_000


class Contents(NamedTuple):
    rows: int  # Of samples.
    # In pieces, with the columns run and time, and sample and estimate as JSON.
    samples: Iterator[pd.DataFrame]
    labs: pd.DataFrame  # With the columns run, time, state and value.
    units: dict[str, str]  # The latest model's.


@contextmanager
def whole_store(path: Path) -> Iterator[Contents]:
    """The samples can be read only inside the `with`."""
    try:
        with opened_to_read(path, name="it") as connection:
            (rows,) = connection.execute("SELECT count(*) FROM samples").fetchone()
            labs = pd.read_sql("SELECT run, time, state, value FROM labs", connection)
            latest = connection.execute("SELECT units FROM models ORDER BY id DESC").fetchone()
            units = json.loads(latest[0]) if latest else {}
            query = "SELECT run, time, sample, estimate FROM samples ORDER BY id"
            samples = pd.read_sql(query, connection, chunksize=_PIECE_ROWS)
            yield Contents(rows, samples, labs, units)
    except sqlite3.Error as error:
        raise InputError(f"it is a damaged store ({error}); restore it from a copy.") from error
