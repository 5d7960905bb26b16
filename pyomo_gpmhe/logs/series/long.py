"""Whether a table has a row for each signal and time, and which columns name the signal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError, name_list, quoted, unknown_name
from ..cells.kinds import Kind
from ..layout.columns import Column
from ..names import PLACE_NAME, REMARK_NAME, TAG_NAME, UNITS_LABEL, VALUE_NAME, VESSEL_NAME
from ..options import Findings, Options
from ..table import find_column
from .quality import QUALITY_NAME
from .turns import Turns, turns_of
from .values import is_run

_MOST_NUMBERS = 6  # A table with more columns of numbers is wide, unless its names say otherwise.


class Long(NamedTuple):
    keys: list[Column]  # Their cells together are the signal's name.
    values: list[Column]


@dataclass
class _Table:
    columns: list[Column]  # Those that may be keys or values.
    runs: list[Column]
    rows: np.ndarray  # Those of data.
    times: Array  # Of these rows.

    @cached_property
    def numeric(self) -> list[Column]:
        return [each for each in self.columns if each.kind == Kind.NUMBER]

    @cached_property
    def shares_times(self) -> bool:
        return not (np.diff(self.times) > 0).all() and pd.Index(self.times).has_duplicates

    def groups(self, keys: list[Column]) -> np.ndarray:
        codes = np.zeros(len(self.rows), int)
        for key in keys:
            labels, names = key.labels
            codes = pd.factorize(codes * (len(names) + 1) + labels[self.rows] + 1)[0]
        return codes

    def splits(self, column: Column, keys: list[Column]) -> bool:
        return column not in keys and bool(
            self.groups([*keys, column]).max() > self.groups(keys).max()
        )

    def turns(self, column: Column, keys: list[Column], values: list[Column]) -> Turns:
        numbers = [each.numbers for each in values if each is not column]
        known = [each[self.rows] for each in numbers if each is not None]
        table = np.column_stack(known or [np.full(len(self.rows), np.nan)])
        return turns_of(self.groups([column]), self.times, table, self.groups(self.runs + keys))


def find_long(
    columns: list[Column],
    rows: np.ndarray,
    times: Array,
    sections: Column | None,
    options: Options,
    findings: Findings,
) -> Long | None:
    """`rows` are those of data, and `times` theirs. `sections` has each row's title."""
    runs = [each for each in columns if is_run(each.name, options)]
    plain = [
        each
        for each in columns
        if each not in runs and each.kind != Kind.STAMP and not QUALITY_NAME.fullmatch(each.key)
    ]
    table = _Table(plain, runs, rows, times)
    given_keys, given_values = _called(columns, options.tag), _called(columns, options.value)
    if not len(rows):
        return None
    values = given_values or _named_values(table)
    keys = given_keys or _named_keys(table, values)
    guessed = [] if given_keys else _further_keys(table, keys, values)
    if not keys + guessed and values:
        guessed = _only_labels(table, values, sections, is_given=bool(given_values))
    if not (keys := keys + guessed):
        if given_values:
            raise InputError("no column tells whose each value is; name it with --tag.")
        return None
    is_named = bool(given_keys or given_values or values and keys != guessed)
    values = values or _measures(table, keys)
    if not values:
        if given_keys:
            raise InputError("no column of values was found; name it with --value.")
        return None
    if not is_named and not _are_tags(table, keys, values):
        return None
    if guessed and guessed != [sections]:
        flags = " ".join(f"--tag {each.name!r}" for each in keys)
        findings.warnings.append(
            f"The signals' names were taken from {quoted(each.name for each in keys)}, by a guess. "
            f"Confirm it with {flags}, or give --run if a column tells batches or units apart."
        )
    return Long(keys, values)


def _called(columns: list[Column], names: str | Sequence[str] | None) -> list[Column]:
    by_name, found = {each.name: each for each in reversed(columns)}, []
    for name in name_list(names):
        if (known := find_column(by_name, name)) is None:
            raise unknown_name("column", name, by_name)
        found.append(by_name[known])
    return found


def _named_values(table: _Table) -> list[Column]:
    named = [each for each in table.columns if VALUE_NAME.fullmatch(each.key)]
    named = [each for each in named if each.kind != Kind.TEXT or len(table.numeric) < 2]
    has_tag = any(TAG_NAME.fullmatch(each.key) for each in table.columns)
    if len(table.numeric) > 1 and not has_tag:  # Then V is a volume, and PV one of a loop's three.
        named = [each for each in named if len(each.key) > 2]
    if len({each.key for each in named}) < len(named):  # Side by side, as in a wide table.
        return []
    return [max(named, key=lambda each: each.kind == Kind.NUMBER)] if named else []


def _named_keys(table: _Table, values: list[Column]) -> list[Column]:
    """Of a tag's number and its name, the name is enough."""
    free = [each for each in table.columns if each not in values and each.cells.notna().any()]
    usable = free if values else [each for each in free if each.kind == Kind.TEXT]
    by_worth = sorted(usable, key=lambda each: (not _recurs(table, each), each.kind != Kind.TEXT))
    tags = [each for each in by_worth if TAG_NAME.fullmatch(each.key)]
    places = [each for each in by_worth if PLACE_NAME.fullmatch(each.key) and (tags or values)]
    keys = [each for each in tags if table.splits(each, [])][:1] or tags[:1]
    for column in tags + places:
        if _recurs(table, column) and table.splits(column, keys):
            keys.append(column)
    return keys


def _recurs(table: _Table, column: Column) -> bool:
    return 2 * len(column.labels[1]) <= len(table.rows)


def _could_be_key(table: _Table, column: Column, values: list[Column]) -> bool:
    if column in values or REMARK_NAME.search(column.key) or UNITS_LABEL.fullmatch(column.key):
        return False
    if column.kind == Kind.NUMBER:
        is_suspected = values or table.shares_times and len(table.numeric) <= _MOST_NUMBERS
        if not is_suspected or column.numbers is None or np.nansum(column.numbers % 1):
            return False
    return column.kind != Kind.EMPTY and _recurs(table, column)


def _further_keys(table: _Table, keys: list[Column], values: list[Column]) -> list[Column]:
    """Columns, whatever they are called, that tell apart rows which would else be one signal's."""
    if not values and not keys and len(table.numeric) > _MOST_NUMBERS:
        return []
    candidates = [c for c in table.columns if c not in keys and _could_be_key(table, c, values)]
    found: list[Column] = []
    for column in sorted(candidates, key=lambda each: each.kind != Kind.TEXT):
        if table.splits(column, table.runs + keys + found):
            turns = table.turns(column, keys + found, values or table.numeric)
            # Whole numbers that follow the value, such as an alarm's code, also make it smoother.
            if turns.overlap or turns.differ and column.kind == Kind.TEXT:
                found.append(column)
    for column in list(found):  # Like a group of tags, which the tag itself makes needless.
        if not table.splits(column, table.runs + keys + [c for c in found if c is not column]):
            found.remove(column)
    return found


def _only_labels(
    table: _Table, values: list[Column], sections: Column | None, is_given: bool
) -> list[Column]:
    """For a column called "Value" whose signals do not overlap in time, or that has only one."""
    if len(table.numeric) > 1 and not is_given:
        return []
    texts = [c for c in table.columns if c.kind == Kind.TEXT and _could_be_key(table, c, values)]
    full = [each for each in texts if (each.labels[0][table.rows] >= 0).all()]
    if not full and sections and not table.runs and table.turns(sections, [], values).alternate:
        return [sections]
    return full[:1]


def _measures(table: _Table, keys: list[Column]) -> list[Column]:
    """Not the numbers that count the rows, or that follow from the signal or from the time."""
    numeric = [each for each in table.numeric if each not in keys]
    if len(numeric) == 1:
        return numeric

    def is_free(column: Column) -> bool:
        if column.numbers is None or REMARK_NAME.search(column.key):
            return False
        numbers = pd.Series(column.numbers[table.rows])
        counts_rows = len(numbers) > 2 and (numbers.diff().abs()[1:] == 1).all()
        by_time = numbers.groupby(table.times)
        tells_time = table.shares_times and by_time.nunique().max() == 1
        tells_time = tells_time and by_time.first().is_monotonic_increasing
        is_fixed = numbers.groupby(table.groups(keys)).nunique().max() <= 1
        return not (counts_rows or tells_time or is_fixed)

    return list(filter(is_free, numeric))


def _are_tags(table: _Table, keys: list[Column], values: list[Column]) -> bool:
    """Rather than batches or units, each with the same signals."""
    if VALUE_NAME.fullmatch(values[0].key) and len(values) == 1 or not values[0].title:
        return len(values) == 1
    if [each.key for each in keys] == ["name"]:  # It may be a person's.
        turns = table.turns(keys[0], [], values)
        return turns.overlap or len(values) == 1 and (turns.differ or len(keys[0].labels[1]) == 1)
    if any(TAG_NAME.fullmatch(each.key) for each in keys):
        return len(values) == 1 or table.turns(keys[0], [], values).overlap
    if len(values) > 1:
        return False
    if len(keys) > 1:
        return True
    key = keys[0]
    if VESSEL_NAME.fullmatch(key.key) or PLACE_NAME.fullmatch(key.key):
        return False
    turns = table.turns(key, [], values)
    # Like R1 and R2, or Batch A and Batch B.
    stems = {re.sub(r"\d+|\b[A-Z]$", "", name) for name in key.labels[1]}
    return turns.overlap and (turns.differ or len(stems) > 1) and key.kind == Kind.TEXT
