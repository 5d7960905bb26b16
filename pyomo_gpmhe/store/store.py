"""The SQLite file that holds a service's history and its estimator's state."""

import json
import math
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from .._files import check_destination
from .._types import Cell, Json
from ..errors import InputError
from .format import SCHEMA, WITHDRAWN, StateName, check_store, opened_to_read
from .records import Comparison, Mark, Row, Span, Stored

_FORGOTTEN_AT_ONCE = 16  # So that no step stalls.
_CHECKPOINT_SECONDS = 1.0
_SIGNS_OF_A_BAD_DISK = ("full", "I/O", "space")  # In the text of an error.
# Selects the parts "A", "A #2", "A #3" and so on, given `_label_keys`. "$" comes next after "#".
_OF_LABEL = "(run = :label OR run > :stem || '#' AND run < :stem || '$')"


class Store:
    """With no path, it lives in memory. One process at a time may have a path open to write.

    `records` explains labels, stamps and parts. The tables' column `run` holds the part.
    """

    def __init__(self, path: str | None, read_only: bool = False) -> None:
        self.name = path or "the store"
        self._checkpointed_at = -math.inf
        with self._errors_explained(), ExitStack() as opening:
            if path and read_only:
                self._db = opening.enter_context(opened_to_read(Path(path), self.name))
            else:
                self._open_to_write(path, opening)
            self._cleanup = opening.pop_all()  # Nothing failed, so all stays open until `close`.

    def _open_to_write(self, path: str | None, opening: ExitStack) -> None:
        if path:
            check_writable(Path(path))
            # The system drops this lock when its process dies, however it dies.
            lock = FileLock(f"{check_destination(path).resolve()}.lock", timeout=0)
            opening.enter_context(lock)
        self._db = sqlite3.connect(
            path or ":memory:", isolation_level=None, check_same_thread=False
        )
        opening.callback(self._db.close)

        is_new = self._one("SELECT count(*) FROM sqlite_master") == 0
        if is_new:
            self._db.executescript(SCHEMA)
        check_store(self._db, self.name)
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")

    def close(self) -> None:
        self._cleanup.close()

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise InputError(
                f"Another process is using {self.name}; stop it, or give this one its own store."
            ) from None
        except (sqlite3.Error, OSError) as error:
            if any(sign in str(error) for sign in _SIGNS_OF_A_BAD_DISK):
                raise InputError(
                    f"Cannot write {self.name} ({error}); the disk is full or failing. Free some "
                    "space and restart: all that was published is stored."
                ) from error
            raise InputError(
                f"Cannot use {self.name} as a store ({error}); check the file and its folder."
            ) from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._errors_explained():
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:  # Commits, or rolls back.
                yield
            self._checkpoint_if_due()

    def _checkpoint_if_due(self) -> None:
        """Commits go to the -wal file first. This moves them on, so that a plain copy has them."""
        if time.monotonic() - self._checkpointed_at > _CHECKPOINT_SECONDS:
            self._checkpointed_at = time.monotonic()
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _one(self, query: str, *values: object) -> Cell:
        """The first value of the first row, or None."""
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

    def state(self, name: StateName) -> bytes | None:
        return self._one("SELECT content FROM state WHERE name = ?", name)

    def set_state(self, name: StateName, content: bytes | None) -> None:
        self._db.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (name, content))

    def _samples(
        self, clauses: str, values: Sequence[object] | Mapping[str, object]
    ) -> list[Stored]:
        query = f"SELECT id, run, time, sample, estimate FROM samples {clauses}"
        return [
            Stored(row_id, part, stamp, json.loads(sample), json.loads(estimate))
            for row_id, part, stamp, sample, estimate in self._db.execute(query, values)
        ]

    def latest(self, count: int) -> list[Stored]:
        """The last samples that were not withdrawn, oldest first."""
        clauses = "WHERE run != ? AND run NOT LIKE ? ORDER BY id DESC LIMIT ?"
        newest_first = self._samples(clauses, (WITHDRAWN, f"% {WITHDRAWN}", count))
        return newest_first[::-1]

    def following(self, sample_id: int) -> Stored | None:
        later = self._samples("WHERE id > ? ORDER BY id LIMIT 1", (sample_id,))
        return later[0] if later else None

    def find(self, mark: Mark, sample: Row) -> Stored | None:
        """The latest sample with that label, stamp and values, even if it was withdrawn."""
        clauses = f"WHERE ({_OF_LABEL} OR run = :withdrawn) AND time = :time ORDER BY id DESC"
        keys = _label_keys(mark.label) | {"time": mark.stamp, "withdrawn": _withdrawn(mark.label)}
        for stored in self._samples(clauses, keys):
            if stored.sample == sample:
                return stored
        return None

    def part_near(self, label: str | None, stamp: float, reach: float) -> str | None:
        """The latest part with a sample within reach of a stamp. With no label, any will do."""
        of_label = "" if label is None else f"AND {_OF_LABEL}"
        clauses = f"WHERE time BETWEEN :low AND :high {of_label} ORDER BY id DESC"
        keys = _label_keys(label or "") | {"low": stamp - reach, "high": stamp + reach}
        for stored in self._samples(clauses, keys):
            if stored.part != _withdrawn(stored.mark.label):
                return stored.part
        return None

    def spans(self, label: str | None) -> list[Span]:
        """Of the label's parts, or with no label of all; the latest first."""
        of_label = "" if label is None else f"WHERE {_OF_LABEL}"
        query = (
            f"SELECT run, min(time), max(time) FROM samples {of_label} "
            "GROUP BY run ORDER BY max(id) DESC"
        )
        spans = [Span(*row) for row in self._db.execute(query, _label_keys(label or ""))]
        return [span for span in spans if span.part == label or not _is_withdrawn(span.part)]

    def new_part(self, label: str) -> str:
        """The name for a label's next part, which no stored sample has."""
        taken = {span.part for span in self.spans(label)}
        if not taken:
            return label
        endings = [part.rpartition("#")[2] for part in taken - {label}]
        highest = max((int(ending) for ending in endings if ending.isdecimal()), default=1)
        return f"{_stem(label)}#{highest + 1}"

    def add(self, part: str, stamp: float, sample: Row, estimate: Row) -> None:
        self._db.execute(
            "INSERT INTO samples VALUES (NULL, ?, ?, ?, ?, (SELECT max(id) FROM models), ?)",
            (part, stamp, json.dumps(sample), json.dumps(estimate), time.time()),
        )

    def withdraw_last(self) -> Json:
        """Moves the last sample to a part for such samples, and returns its time as it was sent."""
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
        newest_first = self._db.execute(query, (state, count)).fetchall()
        return [self._with_estimate(Comparison(*row), reach) for row in reversed(newest_first)]

    def _with_estimate(self, lab: Comparison, reach: float) -> Comparison:
        clauses = "WHERE run = ? AND time BETWEEN ? AND ? ORDER BY abs(time - ?) LIMIT 1"
        near = self._samples(clauses, (lab.part, lab.drawn - reach, lab.drawn + reach, lab.drawn))
        if not near:
            return lab
        row = near[0].estimate
        return lab._replace(estimate=row.get(lab.state), std=row.get(f"{lab.state}_std"))

    def forget_oldest(self, newest_stamp: float, keep: float, period: float) -> None:
        """Deletes a few of the samples that are over `keep` seconds old, with their lab results.

        A sample goes only once enough newer ones have come to fill that time, so no wrong clock
        can shorten the history.
        """
        if math.isinf(keep):
            return
        oldest_kept = self._one("SELECT max(id) FROM samples") - math.floor(keep / period)
        query = "SELECT id, run, time, stored FROM samples WHERE id < ? ORDER BY id LIMIT ?"
        oldest = self._db.execute(query, (oldest_kept, _FORGOTTEN_AT_ONCE)).fetchall()
        for row_id, part, stamp, stored_at in oldest:
            age = max(newest_stamp - stamp, time.time() - stored_at)
            if age > keep:
                self._db.execute("DELETE FROM samples WHERE id = ?", (row_id,))
                self._db.execute("DELETE FROM labs WHERE run = ? AND time <= ?", (part, stamp))


def check_writable(path: Path) -> None:
    """The folder must be writable too, since SQLite makes files beside a store."""
    for each in (path.resolve().parent, path):
        if each.exists() and not os.access(each, os.W_OK):
            raise InputError(f"This user may not write {each}; allow it, or choose another store.")


def _stem(label: str) -> str:
    """What comes before the "#" in the names of its later parts."""
    return f"{label} " if label else ""


def _label_keys(label: str) -> dict[str, object]:
    return {"label": label, "stem": _stem(label)}


def _withdrawn(label: str) -> str:
    """The part that holds a label's withdrawn samples."""
    return f"{label} {WITHDRAWN}".strip()


def _is_withdrawn(part: str) -> bool:
    return part == WITHDRAWN or part.endswith(f" {WITHDRAWN}")
