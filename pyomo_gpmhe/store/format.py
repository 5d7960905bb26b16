"""The format of a service's store, and how to open one without changing it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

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


def is_database(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def check_store(connection: sqlite3.Connection, name: str) -> None:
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


@contextmanager
def opened_to_read(path: Path, name: str) -> Iterator[sqlite3.Connection]:
    """One view of a store, which the service may be writing to."""
    with ExitStack() as cleanup:

        def opened(path: Path) -> sqlite3.Connection:
            uri = f"{path.resolve().as_uri()}?mode=ro"
            connection = cleanup.enter_context(closing(sqlite3.connect(uri, uri=True)))
            connection.execute("BEGIN")
            check_store(connection, name)
            return connection

        try:
            connection = opened(path)
        except sqlite3.OperationalError:
            # SQLite makes files beside a stopped store to read it, and the folder may forbid that.
            folder = cleanup.enter_context(tempfile.TemporaryDirectory())
            copy, journal = Path(folder, "store.db"), Path(f"{path}-wal")
            shutil.copyfile(path, copy)
            if journal.exists():
                shutil.copyfile(journal, f"{copy}-wal")
            connection = opened(copy)
        yield connection


def back_up(store: PathLike, destination: PathLike) -> int:
    """Writes one whole file, and returns its number of samples."""
    try:
        with (
            opened_to_read(Path(store), str(store)) as source,
            atomic_write(destination) as scratch,
            closing(sqlite3.connect(scratch)) as copy,
        ):
            if Path(f"{destination}-wal").exists():  # It would be taken for the new file's.
                raise InputError(f"{destination} is a store in use; choose another name.")
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            return copy.execute("SELECT count(*) FROM samples").fetchone()[0]
    except (sqlite3.Error, OSError) as error:
        raise InputError(
            f"Cannot back up {store} ({error}); check that it is a store, and the free space."
        ) from error
