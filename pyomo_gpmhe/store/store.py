"""The SQLite file that holds a service's history and its estimator's state."""

import json
import math
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from .._files import check_destination
from .._types import Json
from ..errors import InputError
from .format import SCHEMA, WITHDRAWN, check_store, opened_to_read

Row = dict[str, Json]
_FORGOTTEN_AT_ONCE = 16  # So that no step stalls.
_CHECKPOINT_SECONDS = 1.0
_SAMPLES = "SELECT id, run, time, sample, estimate FROM samples"
# The parts of a label are called "A", "A #2", "A #3" and so on.
_OF_LABEL = "(run = :label OR run > :stem || '#' AND run < :stem || '$')"


class Mark(NamedTuple):
    """What a sample says of its place."""

    label: str  # Of its run.
    stamp: float


class Stored(NamedTuple):
    id: int
    part: str
    stamp: float
    sample: Row
    estimate: Row

    @property
    def mark(self) -> Mark:
        return Mark(self.estimate.get("run", ""), self.stamp)


class Span(NamedTuple):
    part: str
    first: float
    last: float


class Comparison(NamedTuple):
    """A lab result, and what was published at its time."""

    part: str
    drawn: float
    state: str
    value: float
    estimate: float | None = None
    std: float | None = None


class Store:
    """With no path, it lives in memory. One process at a time may have a path open to write."""

    def __init__(self, path: str | None, read_only: bool = False) -> None:
        self.name, self._cleanup, self._checkpointed = path or "the store", ExitStack(), -math.inf
        with self._explained(), self._cleanup as opening:
            if path and read_only:
                self._db = opening.enter_context(opened_to_read(Path(path), self.name))
            else:
                self._open_to_write(path, opening)
            self._cleanup = opening.pop_all()

    def _open_to_write(self, path: str | None, opening: ExitStack) -> None:
        if path:  # The system drops this lock when its process dies, however it dies.
            check_writable(Path(path))
            opening.enter_context(FileLock(f"{check_destination(path).resolve()}.lock", timeout=0))
        self._db = sqlite3.connect(
            path or ":memory:", isolation_level=None, check_same_thread=False
        )
        opening.callback(self._db.close)
        if not self._one("SELECT count(*) FROM sqlite_master"):
            self._db.executescript(SCHEMA)
        check_store(self._db, self.name)
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")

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
            # Commits go to the -wal file first. Moved on soon, they are in a plain copy too.
            if time.monotonic() - self._checkpointed > _CHECKPOINT_SECONDS:
                self._checkpointed = time.monotonic()
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _one(self, query: str, *values: object) -> Json:
        row = self._db.execute(query, values).fetchone()
        return row[0] if row else None

    def model_digest(self) -> str | None:
        return self._one("SELECT digest FROM models ORDER BY id DESC")

    def model_file(self) -> bytes | None:
        return self._one("SELECT file FROM models ORDER BY id DESC")

    def add_model(self, digest: str, file: bytes, units: dict[str, str]) -> None:
        self._db.execute(
            "INSERT INTO models VALUES (NULL, ?, ?, ?, ?)",
            (digest, file, json.dumps(units), time.time()),
        )

    def state(self, name: str) -> bytes | None:
        return self._one("SELECT content FROM state WHERE name = ?", name)

    def set_state(self, name: str, content: bytes | None) -> None:
        self._db.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (name, content))

    def _samples(self, rest: str, values: Json) -> list[Stored]:
        rows = self._db.execute(f"{_SAMPLES} {rest}", values)
        return [
            Stored(number, part, stamp, json.loads(sample), json.loads(estimate))
            for number, part, stamp, sample, estimate in rows
        ]

    def latest(self, count: int) -> list[Stored]:
        """Oldest first, without those that were withdrawn."""
        rest = "WHERE run != ? AND run NOT LIKE ? ORDER BY id DESC LIMIT ?"
        return self._samples(rest, (WITHDRAWN, f"% {WITHDRAWN}", count))[::-1]

    def following(self, known: int) -> Stored | None:
        return next(iter(self._samples("WHERE id > ? ORDER BY id LIMIT 1", (known,))), None)

    def find(self, mark: Mark, sample: Row) -> Stored | None:
        """The latest with that run, time and values."""
        keys = _label_keys(mark.label) | {"time": mark.stamp, "withdrawn": _withdrawn(mark.label)}
        rest = f"WHERE ({_OF_LABEL} OR run = :withdrawn) AND time = :time ORDER BY id DESC"
        return next((each for each in self._samples(rest, keys) if each.sample == sample), None)

    def part_near(self, label: str | None, stamp: float, reach: float) -> str | None:
        """The latest with a sample within reach of that time, of the label's parts or of all."""
        which = "" if label is None else f"AND {_OF_LABEL}"
        keys = _label_keys(label or "") | {"low": stamp - reach, "high": stamp + reach}
        near = self._samples(f"WHERE time BETWEEN :low AND :high {which} ORDER BY id DESC", keys)
        return next((each.part for each in near if each.part != _withdrawn(each.mark.label)), None)

    def spans(self, label: str | None) -> list[Span]:
        """Of the label's parts, or of all; the latest first."""
        which = "" if label is None else f"WHERE {_OF_LABEL}"
        by_part = "GROUP BY run ORDER BY max(id) DESC"
        query = f"SELECT run, min(time), max(time) FROM samples {which} {by_part}"
        spans = map(Span._make, self._db.execute(query, _label_keys(label or "")))
        return [
            each for each in spans if each.part.split(" ")[-1] != WITHDRAWN or each.part == label
        ]

    def new_part(self, label: str) -> str:
        """A name that no stored sample has."""
        taken = {each.part for each in self.spans(label)}
        numbers = [name.rpartition("#")[2] for name in taken - {label}]
        last = max((int(each) for each in numbers if each.isdecimal()), default=1)
        return f"{_label_keys(label)['stem']}#{last + 1}" if taken else label

    def add(self, part: str, seconds: float, sample: Row, estimate: Row) -> None:
        self._db.execute(
            "INSERT INTO samples VALUES (NULL, ?, ?, ?, ?, (SELECT max(id) FROM models), ?)",
            (part, seconds, json.dumps(sample), json.dumps(estimate), time.time()),
        )

    def withdraw_last(self) -> Json:
        """It stays in the history, in a run of its own. Returns its time, as it was sent."""
        (last,) = self.latest(1)
        query = "UPDATE OR REPLACE samples SET run = ? WHERE id = ?"
        self._db.execute(query, (_withdrawn(last.mark.label), last.id))
        return last.estimate["time"]

    def add_lab(self, part: str, drawn: float, state: str, value: float) -> bool:
        """False if it is already there. Another value for the same drawing is a correction."""
        query = (
            "INSERT INTO labs VALUES (?, ?, ?, ?) ON CONFLICT (run, time, state) "
            "DO UPDATE SET value = excluded.value WHERE value != excluded.value"
        )
        return bool(self._db.execute(query, (part, drawn, state, value)).rowcount)

    def remove_lab(self, part: str, drawn: float, state: str) -> None:
        query = "DELETE FROM labs WHERE run = ? AND time = ? AND state = ?"
        self._db.execute(query, (part, drawn, state))

    def labs(self, part: str) -> list[Comparison]:
        query = "SELECT run, time, state, value FROM labs WHERE run = ?"
        return [Comparison(*row) for row in self._db.execute(query, (part,))]

    def compared(self, state: str, count: int, reach: float) -> list[Comparison]:
        """The last results that came, oldest first, with the nearest estimate within `reach`."""
        query = (
            "SELECT run, time, state, value FROM labs WHERE state = ? ORDER BY rowid DESC LIMIT ?"
        )
        nearest = "WHERE run = ? AND time BETWEEN ? AND ? ORDER BY abs(time - ?) LIMIT 1"
        found = []
        for part, drawn, _, value in self._db.execute(query, (state, count)).fetchall()[::-1]:
            near = self._samples(nearest, (part, drawn - reach, drawn + reach, drawn))
            row = near[0].estimate if near else {}
            found.append(
                Comparison(part, drawn, state, value, row.get(state), row.get(f"{state}_std"))
            )
        return found

    def forget_oldest(self, stamp: float, keep: float, period: float) -> None:
        """A sample goes when it is old by the clock, and when enough newer ones have come to fill
        the time that is kept. So no wrong clock can shorten the history."""
        if math.isinf(keep):
            return
        query = "SELECT id, run, time, stored FROM samples WHERE id < ? ORDER BY id LIMIT ?"
        oldest_kept = self._one("SELECT max(id) FROM samples") - math.floor(keep / period)
        rows = self._db.execute(query, (oldest_kept, _FORGOTTEN_AT_ONCE)).fetchall()
        for number, part, its_stamp, stored in rows:
            if max(stamp - its_stamp, time.time() - stored) > keep:
                self._db.execute("DELETE FROM samples WHERE id = ?", (number,))
                self._db.execute("DELETE FROM labs WHERE run = ? AND time <= ?", (part, its_stamp))


def check_writable(path: Path) -> None:
    """SQLite also makes files beside it."""
    for each in (path.resolve().parent, path):
        if each.exists() and not os.access(each, os.W_OK):
            raise InputError(f"This user may not write {each}; allow it, or choose another store.")


def _label_keys(label: str) -> dict[str, Json]:
    return {"label": label, "stem": f"{label} " if label else ""}


def _withdrawn(label: str) -> str:
    return f"{label} {WITHDRAWN}".strip()
