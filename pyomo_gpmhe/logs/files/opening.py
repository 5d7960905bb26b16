"""A file as sheets, by the format that its first bytes show."""

from pathlib import Path

import pandas as pd

from ...errors import InputError
from ..options import Findings, Options
from . import limits
from .delimited import delimited_sheet
from .sheets import Frame, Sheet
from .workbooks import workbook_sheets

# The first four bytes of each format.
_ZIP = b"PK\x03\x04"  # xlsx and ods.
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"


def open_sheets(path: Path, options: Options, findings: Findings) -> list[Sheet]:
    limits.check(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with open(path, "rb") as file:
        magic = file.read(4)

    if magic in (_ZIP, _OLD_EXCEL):
        return workbook_sheets(path, options, findings)
    if options.sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets; leave out --sheet.")
    if magic == _PARQUET:
        return [_parquet_sheet(path)]
    return [delimited_sheet(path, options, findings)]


def _parquet_sheet(path: Path) -> Sheet:
    import pyarrow
    from pyarrow import parquet

    try:
        shape = parquet.read_metadata(path)
        limits.check(shape.num_rows * shape.num_columns, limits.CELLS, "cells")
        table = pd.read_parquet(path)
    except pyarrow.ArrowException as error:
        raise InputError(f"it is a damaged Parquet file ({error}); export it again.") from error

    # An index that is more than the rows' numbers becomes columns like the others.
    if any(table.index.names) or isinstance(table.index, (pd.DatetimeIndex, pd.TimedeltaIndex)):
        names = [name or "time" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    return Frame(table)
