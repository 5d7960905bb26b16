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
from .clocks import has_whole_numbers
from .quality import may_be_signal
from .turns import Turns, turns_of
from .values import is_run

_MOST_NUMBERS = 6  # A table with more columns of numbers is wide, unless its names say otherwise.


class LongColumns(NamedTuple):
    keys: list[Column]  # Their cells together are the signal's name.
    values: list[Column]


@dataclass
class _Table:
    """A table that may be long, and what can be asked of its columns."""

    columns: list[Column]  # Those that may be keys or values.
    runs: list[Column]
    rows: np.ndarray  # Those of data.
    times: Array  # Of these rows.

    @cached_property
    def numeric(self) -> list[Column]:
        return [each for each in self.columns if each.kind == Kind.NUMBER]

    @cached_property
    def shares_times(self) -> bool:
        only_rise = (np.diff(self.times) > 0).all()  # Quicker to tell.
        return not only_rise and pd.Index(self.times).has_duplicates

    def groups(self, keys: list[Column]) -> np.ndarray:
        """A code from 0 for each row, which is the same where all these columns are."""
        groups = np.zeros(len(self.rows), int)
        for key in keys:
            codes, texts = key.labels
            from_zero = codes[self.rows] + 1  # An empty cell has −1.
            groups, _ = pd.factorize(groups * (len(texts) + 1) + from_zero)
        return groups

    def splits(self, column: Column, keys: list[Column]) -> bool:
        """Whether the column tells apart rows that the keys do not."""
        if column in keys:
            return False
        return bool(self.groups([*keys, column]).max() > self.groups(keys).max())

    def recurs(self, column: Column) -> bool:
        """Whether its labels come twice or more, on average."""
        return 2 * len(column.labels.names) <= len(self.rows)

    def is_full(self, column: Column) -> bool:
        return bool((column.labels.codes[self.rows] >= 0).all())

    def turns(self, column: Column, keys: list[Column], values: list[Column]) -> Turns:
        """How the column's labels take turns, among rows of the same run and keys."""
        numbers = [
            each.numbers[self.rows]
            for each in values
            if each is not column and each.numbers is not None
        ]
        if not numbers:
            numbers = [np.full(len(self.rows), np.nan)]
        labels, groups = self.groups([column]), self.groups(self.runs + keys)
        return turns_of(labels, self.times, np.column_stack(numbers), groups)


def find_long(
    columns: list[Column],
    rows: np.ndarray,
    times: Array,
    sections: Column | None,
    options: Options,
    findings: Findings,
) -> LongColumns | None:
    """The columns of keys and of values, or None if the table is wide.

    The user's options count first, then the columns' names, and then what their cells show.
    `rows` are those of data, and `times` theirs. `sections` has each row's title.
    """
    runs = [each for each in columns if is_run(each.name, options)]
    plain = [each for each in columns if each not in runs and may_be_signal(each)]
    table = _Table(plain, runs, rows, times)
    given_keys, given_values = _called(columns, options.tag), _called(columns, options.value)
    if not len(rows):
        return None

    named_values = given_values or _named_values(table)
    named_keys = given_keys or _named_keys(table, named_values)
    guessed_keys = [] if given_keys else _further_keys(table, named_keys, named_values)
    if named_values and not named_keys and not guessed_keys:
        guessed_keys = _only_labels(table, named_values, sections, is_given=bool(given_values))
    keys = named_keys + guessed_keys
    if not keys:
        if given_values:
            raise InputError("no column tells whose each value is; name it with --tag.")
        return None

    values = named_values or _measures(table, keys)
    if not values:
        if given_keys:
            raise InputError("no column of values was found; name it with --value.")
        return None

    is_certain = given_keys or given_values or (named_keys and named_values)
    if not is_certain and not _are_tags(table, keys, values):
        return None
    if guessed_keys and guessed_keys != [sections]:
        flags = " ".join(f"--tag {each.name!r}" for each in keys)
        findings.warnings.append(
            f"The signals' names were taken from {quoted(each.name for each in keys)}, by a guess. "
            f"Confirm it with {flags}, or give --run if a column tells batches or units apart."
        )
    return LongColumns(keys, values)


def _called(columns: list[Column], names: str | Sequence[str] | None) -> list[Column]:
    by_name = {each.name: each for each in reversed(columns)}  # Of namesakes, the first.
    found = []
    for name in name_list(names):
        known = find_column(by_name, name)
        if known is None:
            raise unknown_name("column", name, by_name)
        found.append(by_name[known])
    return found


def _named_values(table: _Table) -> list[Column]:
    """The one column that is called "Value" or the like, or none."""
    named = [each for each in table.columns if VALUE_NAME.fullmatch(each.key)]
    if len(table.numeric) > 1:
        named = [each for each in named if each.kind != Kind.TEXT]
        has_tag = any(TAG_NAME.fullmatch(each.key) for each in table.columns)
        if not has_tag:  # Then V is a volume, and PV one of a loop's three.
            named = [each for each in named if len(each.key) > 2]
    has_namesakes = len({each.key for each in named}) < len(named)  # As in a wide table.
    if not named or has_namesakes:
        return []
    return [max(named, key=lambda each: each.kind == Kind.NUMBER)]


def _named_keys(table: _Table, values: list[Column]) -> list[Column]:
    """The columns that are called "Tag", "Site" or the like, as far as they tell rows apart.

    Of a tag's number and its name, the name is enough.
    """
    usable = [each for each in table.columns if each not in values and each.cells.notna().any()]
    if not values:
        usable = [each for each in usable if each.kind == Kind.TEXT]
    # Those that recur come first, and among them texts.
    usable.sort(key=lambda each: (not table.recurs(each), each.kind != Kind.TEXT))
    tags = [each for each in usable if TAG_NAME.fullmatch(each.key)]
    if not tags and not values:
        return []
    places = [each for each in usable if PLACE_NAME.fullmatch(each.key)]

    varied_tags = [each for each in tags if table.splits(each, [])]
    keys = (varied_tags or tags)[:1]
    for column in tags + places:
        if table.recurs(column) and table.splits(column, keys):
            keys.append(column)
    return keys


def _could_be_key(table: _Table, column: Column, values: list[Column]) -> bool:
    if column in values or REMARK_NAME.search(column.key) or UNITS_LABEL.fullmatch(column.key):
        return False
    if column.kind == Kind.NUMBER:
        looks_long = bool(values) or (table.shares_times and len(table.numeric) <= _MOST_NUMBERS)
        if not looks_long or not has_whole_numbers(column):
            return False
    return column.kind != Kind.EMPTY and table.recurs(column)


def _further_keys(table: _Table, keys: list[Column], values: list[Column]) -> list[Column]:
    """Columns, whatever they are called, that tell apart rows which would else be one signal's."""
    if not values and not keys and len(table.numeric) > _MOST_NUMBERS:
        return []
    candidates = [
        each for each in table.columns if each not in keys and _could_be_key(table, each, values)
    ]
    candidates.sort(key=lambda each: each.kind != Kind.TEXT)

    found: list[Column] = []
    for column in candidates:
        if table.splits(column, table.runs + keys + found):
            turns = table.turns(column, keys + found, values or table.numeric)
            # Whole numbers that follow the value, such as an alarm's code, also make it smoother.
            if turns.overlap or (turns.differ and column.kind == Kind.TEXT):
                found.append(column)

    for column in list(found):  # Like a group of tags, which the tag itself makes needless.
        others = [each for each in found if each is not column]
        if not table.splits(column, table.runs + keys + others):
            found.remove(column)
    return found


def _only_labels(
    table: _Table, values: list[Column], sections: Column | None, is_given: bool
) -> list[Column]:
    """The key for a column called "Value" whose signals do not overlap in time, or that has only
    one: the first text that every row has, or else the sections' titles."""
    if len(table.numeric) > 1 and not is_given:
        return []
    for column in table.columns:
        is_label = column.kind == Kind.TEXT and _could_be_key(table, column, values)
        if is_label and table.is_full(column):
            return [column]
    if sections and not table.runs and table.turns(sections, [], values).alternate:
        return [sections]
    return []


def _measures(table: _Table, keys: list[Column]) -> list[Column]:
    """The columns of values, where no name tells which they are."""
    numeric = [each for each in table.numeric if each not in keys]
    if len(numeric) == 1:
        return numeric
    return [each for each in numeric if _is_measured(table, each, keys)]


def _is_measured(table: _Table, column: Column, keys: list[Column]) -> bool:
    """Numbers that count the rows are not, nor those that follow from the signal or the time."""
    if column.numbers is None or REMARK_NAME.search(column.key):
        return False
    numbers = pd.Series(column.numbers[table.rows])
    counts_rows = len(numbers) > 2 and (numbers.diff().abs()[1:] == 1).all()
    by_time = numbers.groupby(table.times)
    tells_time = (
        table.shares_times
        and by_time.nunique().max() == 1
        and by_time.first().is_monotonic_increasing
    )
    is_fixed_by_signal = numbers.groupby(table.groups(keys)).nunique().max() <= 1
    return not (counts_rows or tells_time or is_fixed_by_signal)


def _are_tags(table: _Table, keys: list[Column], values: list[Column]) -> bool:
    """Whether the keys name signals, rather than batches or units that each have the same ones."""
    key, value = keys[0], values[0]
    has_one_value = len(values) == 1
    if has_one_value and VALUE_NAME.fullmatch(value.key):
        return True
    if not value.title:
        return has_one_value
    if len(keys) == 1 and key.key == "name":  # It may be a person's.
        turns = table.turns(key, [], values)
        has_one_name = len(key.labels.names) == 1
        return turns.overlap or (has_one_value and (turns.differ or has_one_name))
    if any(TAG_NAME.fullmatch(each.key) for each in keys):
        return has_one_value or table.turns(key, [], values).overlap
    if not has_one_value:
        return False
    if len(keys) > 1:
        return True
    if VESSEL_NAME.fullmatch(key.key) or PLACE_NAME.fullmatch(key.key):
        return False

    turns = table.turns(key, [], values)
    # Units have one stem, like R1 and R2, or Batch A and Batch B.
    stems = {re.sub(r"\d+|\b[A-Z]$", "", label) for label in key.labels.names}
    return turns.overlap and (turns.differ or len(stems) > 1) and key.kind == Kind.TEXT
