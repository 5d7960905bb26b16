"""Tidy tables as files."""

import pandas as pd

from .._files import PathLike, atomic_write


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    with atomic_write(path) as scratch:
        if scratch.suffix.lower() == ".xlsx":
            table.to_excel(scratch, engine="xlsxwriter")
        else:
            table.to_csv(scratch)
