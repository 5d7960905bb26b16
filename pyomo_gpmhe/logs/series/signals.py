"""The signals of a long table: each one's name, its unit and its rows."""

from collections import Counter

import numpy as np
import pandas as pd

from ...errors import quoted
from ..files import limits
from ..layout.columns import Column
from ..options import Findings
from ..units import split_unit

Signals = dict[tuple[str, str | None], np.ndarray]


def rows_by_signal(keys: list[Column], units: Column | None, findings: Findings) -> Signals:
    """The rows of each name and unit. The name is empty where the rows have none."""
    codes = pd.DataFrame({i: each.labels[0] for i, each in enumerate(keys)})
    if codes[0].iloc[0] >= 0 and (codes[0] < 0).mean() > 0.5:  # Given once, as in merged cells.
        codes = codes.mask(codes < 0).ffill().fillna(-1).astype(int)
    groups = codes.groupby(list(codes), sort=False)
    limits.check(groups.ngroups, limits.COLUMNS, "tags", "check the column of tags (--tag)")
    found: Signals = {}
    for rows in sorted(groups.indices.values(), key=lambda rows: rows[0]):
        labels = [key.labels[1][code] for key, code in zip(keys, codes.iloc[rows[0]]) if code >= 0]
        words = [split_unit(label) for label in labels]
        name = " ".join(word for word, _ in words)
        unit = next((unit for _, unit in words if unit), None)
        if (name, unit) in found:
            rows = np.sort(np.r_[found[name, unit], rows])
        found[name, unit] = rows
    if units:
        found = {
            (name, own_unit or unit): own
            for (name, unit), rows in found.items()
            for own_unit, own in _by_unit(units, rows).items()
        }
    return _with_unit_if_several(found, findings)


def _by_unit(units: Column, rows: np.ndarray) -> dict[str | None, np.ndarray]:
    """A row without a unit has that of most others."""
    codes, known = units.labels[0][rows], units.labels[0][rows] >= 0
    if not known.any():
        return {None: rows}
    codes = np.where(known, codes, np.bincount(codes[known]).argmax())
    return {units.labels[1][code]: rows[codes == code] for code in pd.unique(codes)}


def _with_unit_if_several(signals: Signals, findings: Findings) -> Signals:
    counts = Counter(name for name, _ in signals)
    if mixed := [name for name, count in counts.items() if name and count > 1]:
        findings.warnings.append(f"{quoted(mixed)} comes in several units, so each has a column.")
    return {
        (f"{name} {unit}" if name in mixed and unit else name, unit): rows
        for (name, unit), rows in signals.items()
    }
