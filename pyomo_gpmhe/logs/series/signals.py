"""The signals of a long table: each one's name, its unit and its rows."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import quoted
from ..files import limits
from ..layout.columns import Column
from ..options import Findings
from ..units import split_unit


class Signal(NamedTuple):
    name: str  # Empty for the rows that have none.
    unit: str | None


RowsBySignal = dict[Signal, np.ndarray]


def rows_by_signal(keys: list[Column], units: Column | None, findings: Findings) -> RowsBySignal:
    """The positions of each signal's rows, with the signals in the order of the file."""
    codes = _label_codes(keys)
    groups = codes.groupby(list(codes), sort=False)
    limits.check(groups.ngroups, limits.COLUMNS, "tags", "check the column of tags (--tag)")

    found: RowsBySignal = {}
    for rows in sorted(groups.indices.values(), key=lambda rows: rows[0]):
        signal = _signal_of(keys, codes.iloc[rows[0]])
        if signal in found:  # It is spelt in two ways.
            rows = np.sort(np.r_[found[signal], rows])
        found[signal] = rows
    if units:
        found = _split_by_unit(found, units)
    return _with_unit_if_several(found, findings)


def _label_codes(keys: list[Column]) -> pd.DataFrame:
    """A column for each key, with the code of each row's label, or −1 if it has none."""
    codes = pd.DataFrame({i: key.labels.codes for i, key in enumerate(keys)})
    is_blank = codes[0] < 0
    if not is_blank.iloc[0] and is_blank.mean() > 0.5:  # Given once, as in merged cells.
        return codes.mask(codes < 0).ffill().fillna(-1).astype(int)
    return codes


def _signal_of(keys: list[Column], codes: pd.Series) -> Signal:
    """A row's labels together are the name, and the first unit among them is the unit."""
    words, first_unit = [], None
    for key, code in zip(keys, codes):
        if code >= 0:
            word, unit = split_unit(key.labels.names[code])
            words.append(word)
            first_unit = first_unit or unit or None
    return Signal(" ".join(words), first_unit)


def _split_by_unit(signals: RowsBySignal, units: Column) -> RowsBySignal:
    """By the column of units. A row without a unit has that of most of its signal's rows."""
    all_codes, texts = units.labels
    found = {}
    for signal, rows in signals.items():
        codes = all_codes[rows]
        has_unit = codes >= 0
        if not has_unit.any():
            found[signal] = rows
            continue
        commonest = np.bincount(codes[has_unit]).argmax()
        codes = np.where(has_unit, codes, commonest)
        for code in pd.unique(codes):
            found[Signal(signal.name, texts[code])] = rows[codes == code]
    return found


def _with_unit_if_several(signals: RowsBySignal, findings: Findings) -> RowsBySignal:
    """A name that comes with several units has the unit added to it."""
    counts = Counter(signal.name for signal in signals)
    mixed = [name for name, count in counts.items() if name and count > 1]
    if mixed:
        findings.warnings.append(f"{quoted(mixed)} comes in several units, so each has a column.")

    renamed = {}
    for (name, unit), rows in signals.items():
        if name in mixed and unit:
            name = f"{name} {unit}"
        renamed[Signal(name, unit)] = rows
    return renamed
