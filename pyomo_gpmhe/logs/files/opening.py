"""A file as sheets, by the format that its first bytes show."""

from pathlib import Path

import pandas as pd

from ...errors import InputError
from ..options import Findings, Options
from . import limits
from .delimited import delimited_sheet
from .sheets import Frame, Sheet
from .workbooks import workbook_sheets

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def open_sheets(path: Path, options: Options, findings: Findings) -> list[Sheet]:
    limits.check(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with open(path, "rb") as file:
        magic = file.read(4)
    if magic in (_ZIP, _OLD_EXCEL):
        return workbook_sheets(path, options, findings)
    if options.sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets; leave out --sheet.")
    return [_parquet(path) if magic == _PARQUET else delimited_sheet(path, options, findings)]


def _parquet(path: Path) -> Sheet:
    import pyarrow
    from pyarrow import parquet

    try:
        shape = parquet.read_metadata(path)
        limits.check(shape.num_rows * shape.num_columns, limits.CELLS, "cells")
        table = pd.read_parquet(path)
    except pyarrow.ArrowException as error:
        raise InputError(f"it is a damaged Parquet file ({error}); export it again.") from error
    if any(table.index.names) or isinstance(table.index, (pd.DatetimeIndex, pd.TimedeltaIndex)):
        table = table.reset_index(
            names=[name or "time" for name in table.index.names], allow_duplicates=True
        )
    return Frame(table)
