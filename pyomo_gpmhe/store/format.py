"""The format of a service's store, and how to open one without changing it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Literal

from .._files import PathLike, atomic_write
from ..errors import InputError

APPLICATION_ID = int.from_bytes(b"GMHE", "big")
VERSION = 1
SCHEMA = f"""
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
WITHDRAWN = "withdrawn"  # Ends the name of the run that holds samples whose time was wrong.
# The rows of the table `state`.
StateName = Literal[
    "now",  # The estimator's state after the last sample,
    "before doubt",  # and before it, while that sample may yet be withdrawn.
    "progress",
    "namespaces",
    "lab tags",
]
_SQLITE_HEADER = b"SQLite format 3\0"


def is_database(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER


def check_store(connection: sqlite3.Connection, name: str) -> None:
    (application_id,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if application_id != APPLICATION_ID:
        raise InputError(f"{name} is another program's database; name a store of gpmhe serve.")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than {VERSION}; upgrade pyomo-gpmhe."
        )


@contextmanager
def opened_to_read(path: Path, name: str) -> Iterator[sqlite3.Connection]:
    """An unchanging view of a store, which the service may be writing to.

    `name` is what messages call it.
    """
    with ExitStack() as cleanup:
        try:
            connection = _begin_reading(path, name, cleanup)
        except sqlite3.OperationalError:
            # SQLite makes files beside a stopped store to read it, and the folder may forbid that.
            folder = cleanup.enter_context(tempfile.TemporaryDirectory())
            connection = _begin_reading(_copy_into(folder, path), name, cleanup)
        yield connection


def _begin_reading(path: Path, name: str, cleanup: ExitStack) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode=ro"
    connection = cleanup.enter_context(closing(sqlite3.connect(uri, uri=True)))
    connection.execute("BEGIN")
    check_store(connection, name)
    return connection


def _copy_into(folder: str, store: Path) -> Path:
    copy = Path(folder, "store.db")
    shutil.copyfile(store, copy)
    if _journal_of(store).exists():
        shutil.copyfile(_journal_of(store), _journal_of(copy))
    return copy


def _journal_of(store: PathLike) -> Path:
    """The file beside a store that has its latest commits."""
    return Path(f"{store}-wal")


def back_up(store: PathLike, destination: PathLike) -> int:
    """Writes a copy that needs no journal beside it, and returns its number of samples."""
    try:
        with (
            opened_to_read(Path(store), str(store)) as source,
            atomic_write(destination) as scratch,
            closing(sqlite3.connect(scratch)) as copy,
        ):
            if _journal_of(destination).exists():  # It would be taken for the new file's.
                raise InputError(f"{destination} is a store in use; choose another name.")
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            return copy.execute("SELECT count(*) FROM samples").fetchone()[0]
    except (sqlite3.Error, OSError) as error:
        raise InputError(
            f"Cannot back up {store} ({error}); check that it is a store, and the free space."
        ) from error
