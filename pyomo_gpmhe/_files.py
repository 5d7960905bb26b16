"""Writes that either finish or leave the destination as it was."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


def check_destination(path: PathLike) -> Path:
    """Refuses a destination that cannot work, before any time is spent on its content."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist; create it or choose another.")
    return path


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path that replaces `path` once the block has finished."""
    path = check_destination(path)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}); close it if it is open in another "
            "program, or choose another place."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
