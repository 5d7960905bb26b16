"""`read_log`: a file as a tidy table."""

from pathlib import Path

import pandas as pd

from .._files import PathLike
from ..errors import InputError
from .table import find_column, require_column


def read_log(path: PathLike, *, time: str | None = None) -> pd.DataFrame:
    """A DataFrame indexed by time, with NaN where a value is missing."""
    try:
        workbook = Path(path).suffix.lower() == ".xlsx"
        log = pd.read_excel(path, engine="calamine") if workbook else pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}); check the file.") from error
    log.attrs["source"] = str(path)
    column = require_column(log, time) if time else find_column(log.columns, "time")
    if column is None:
        return log
    if not pd.api.types.is_numeric_dtype(log[column]):
        log[column] = pd.to_datetime(log[column], format="ISO8601")
    return log.set_index(column)
