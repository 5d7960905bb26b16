"""The SQLite file that holds a service's history and its estimator's state."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from filelock import FileLock, Timeout

from .._files import check_destination
from ..errors import InputError
from ..logs.history import APPLICATION_ID, VERSION, check_store

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE models (id INTEGER PRIMARY KEY, digest TEXT, file BLOB, units TEXT, since REAL);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, run TEXT, time REAL, sample TEXT, estimate TEXT, model INTEGER,
    stored REAL, UNIQUE (run, time)
);
CREATE TABLE labs (run TEXT, time REAL, state TEXT, value REAL, UNIQUE (run, time, state));
CREATE TABLE state (name TEXT PRIMARY KEY, content BLOB);
COMMIT;
"""
Row = dict[str, Any]


class Store:
    """With no path, it lives in memory. One process at a time may have a path open."""

    def __init__(self, path: str | None) -> None:
        self.name, self._cleanup = path or "the store", ExitStack()
        with self._explained(), self._cleanup as opening:
            if path:  # The system drops this lock when its process dies, however it dies.
                opening.enter_context(
                    FileLock(f"{check_destination(path).resolve()}.lock", timeout=0)
                )
            self._db = sqlite3.connect(
                path or ":memory:", isolation_level=None, check_same_thread=False
            )
            opening.callback(self._db.close)
            if not self._one("SELECT count(*) FROM sqlite_master"):
                self._db.executescript(_SCHEMA)
            check_store(self._db, self.name)
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            self._cleanup = opening.pop_all()

    def close(self) -> None:
        self._cleanup.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise InputError(
                f"Another process is using {self.name}; stop it, or give this one its own store."
            ) from None
        except (sqlite3.Error, OSError) as error:
            if "full" in str(error) or "I/O" in str(error) or "space" in str(error):
                raise InputError(
                    f"Cannot write {self.name} ({error}); the disk is full or failing. Free some "
                    "space and restart: all that was published is stored."
                ) from error
            raise InputError(
                f"Cannot use {self.name} as a store ({error}); check the file and its folder."
            ) from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained():
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield

    def _one(self, query: str, *values: Any) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row[0] if row else None

    def model_digest(self) -> str | None:
        return self._one("SELECT digest FROM models ORDER BY id DESC")

    def add_model(self, digest: str, file: bytes, units: dict[str, str]) -> None:
        self._db.execute(
            "INSERT INTO models VALUES (NULL, ?, ?, ?, ?)",
            (digest, file, json.dumps(units), time.time()),
        )

    def state(self, name: str) -> bytes | None:
        return self._one("SELECT content FROM state WHERE name = ?", name)

    def set_state(self, name: str, content: bytes | None) -> None:
        self._db.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (name, content))

    def last_run(self) -> str | None:
        return self._one("SELECT run FROM samples ORDER BY id DESC")

    def count_after(self, run: str, seconds: float) -> int:
        return self._one("SELECT count(*) FROM samples WHERE run = ? AND time > ?", run, seconds)

    def find(self, run: str, seconds: float) -> tuple[Row, Row] | None:
        """The sample at that time, and its estimate."""
        row = self._db.execute(
            "SELECT sample, estimate FROM samples WHERE run = ? AND time = ?", (run, seconds)
        ).fetchone()
        return (json.loads(row[0]), json.loads(row[1])) if row else None

    def latest(self, run: str, count: int) -> list[tuple[float, Row]]:
        """Times and samples, oldest first."""
        query = "SELECT time, sample FROM samples WHERE run = ? ORDER BY time DESC LIMIT ?"
        return [(t, json.loads(sample)) for t, sample in self._db.execute(query, (run, count))][
            ::-1
        ]

    def add(self, run: str, seconds: float, sample: Row, estimate: Row) -> None:
        self._db.execute(
            "INSERT INTO samples VALUES (NULL, ?, ?, ?, ?, (SELECT max(id) FROM models), ?)",
            (run, seconds, json.dumps(sample), json.dumps(estimate), time.time()),
        )

    def withdraw_after(self, run: str, seconds: float) -> None:
        """They stay in the history, as a run of their own."""
        query = "UPDATE OR REPLACE samples SET run = ? WHERE run = ? AND time > ?"
        self._db.execute(query, (f"{run} withdrawn".strip(), run, seconds))

    def add_lab(self, run: str, drawn: float, state: str, value: float) -> bool:
        """False if it is already there. Another value for the same drawing is a correction."""
        query = (
            "INSERT INTO labs VALUES (?, ?, ?, ?) ON CONFLICT (run, time, state) "
            "DO UPDATE SET value = excluded.value WHERE value != excluded.value"
        )
        return bool(self._db.execute(query, (run, drawn, state, value)).rowcount)

    def forget_before(self, run: str, seconds: float) -> None:
        """A few rows at a time, so that no step stalls and no wrong clock empties the store."""
        oldest = "SELECT id FROM samples WHERE run = ? AND time < ? ORDER BY time LIMIT 4"
        self._db.execute(f"DELETE FROM samples WHERE id IN ({oldest})", (run, seconds))
        self._db.execute("DELETE FROM labs WHERE run = ? AND time < ?", (run, seconds))

    def forget_finished_runs(self, age: float) -> None:
        """By the wall clock, since each run may count its own time."""
        kept = self._one("SELECT id FROM samples WHERE stored >= ? ORDER BY id", time.time() - age)
        self._db.execute("DELETE FROM samples WHERE id < coalesce(?, id + 1)", (kept,))
        self._db.execute(
            "DELETE FROM labs WHERE NOT EXISTS (SELECT 1 FROM samples WHERE run = labs.run)"
        )
