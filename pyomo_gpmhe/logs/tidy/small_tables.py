"""Finding and reading a small table that the user has typed, such as the set-up or the starts."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..cells.kinds import Row
from ..cells.numerals import evidence, to_numbers
from ..files.opening import open_sheets
from ..options import Findings, Options


class SmallTable(NamedTuple):
    header: Row
    body: pd.DataFrame  # Raw cells, with the columns numbered from 0.
    decimal_mark: str | None

    def numbers(self, cells: pd.Series, name: str) -> Array | None:
        """Of one of its columns, with NaN for an empty cell. None if any cell holds text."""
        found = to_numbers(cells, name, self.decimal_mark)
        if found is None:
            return None
        is_text = np.isnan(found.values) & cells.notna()
        return None if is_text.any() else found.values


def find_table(path: Path, is_header: Callable[[Row], bool]) -> SmallTable | None:
    """The one under the first such header, in any sheet."""
    for sheet in open_sheets(path, Options(), Findings()):
        for i, row in enumerate(sheet.head):
            if is_header(row):
                body = sheet.below(i)
                mark = evidence(body.to_numpy(object).ravel()).only_mark or sheet.usual_decimal
                return SmallTable(row, body, mark)
    return None
