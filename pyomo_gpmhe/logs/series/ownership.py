"""Which time column is whose, where a table has several."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import quoted
from ..cells.kinds import Kind
from ..cells.timeline import time_unit_of
from ..layout.columns import Column
from ..names import RUN_NAME, TIME_NAME, TIME_WORD
from ..options import Findings, Options
from .clocks import Clock, find_clocks, has_dates, read_times
from .quality import QUALITY_NAME, may_be_signal

# Of a lab table's several times, the one that counts, and those that do not.
_DRAWN = re.compile(r"sampl|drawn|taken|collect|entnahme|probe")
_LATER = re.compile(
    r"(?:^|[ _])(?:receiv|arriv|report|analy[sz](?:ed|is)|approv|authori|enter|modif|updat|complet"
    r"|(?:end|stop|due|last|next)(?:$|[ _]))"
)
_SAMPLE_ROWS = 500
_FOOTER_ROWS = 5  # A tag may have so many values without a time, in summaries.
_MOST_VALUES_PER_TIME = 10  # On average, for a clock to be a tag's.


class Timed(NamedTuple):
    """Columns that share their times."""

    clock: Clock | None
    columns: list[Column]


class _Merit(NamedTuple):
    """What speaks for a clock as that of the whole row, with what weighs most first."""

    is_when_drawn: bool
    is_not_later: bool
    varies: bool
    is_named_as_time: bool
    has_dates: bool


def by_clock(columns: list[Column], options: Options, findings: Findings) -> list[Timed]:
    """One group of all the columns, or one for each clock if the tags have their own."""
    clocks = find_clocks(columns, options.time)
    if not clocks:
        if not options.sample_time:
            _suggest_time(columns, findings)
        return [Timed(None, columns)]

    groups = _owners(clocks, _apart_from(clocks, columns)) if len(clocks) > 1 else []
    if len(groups) > 1 and _keep_own_times(groups, options, findings):
        findings.how["layout"] = "a time column for each tag"
        return _with_distinct_names(groups)
    clock = _clock_of_the_row(clocks, options, findings, is_guess=len(groups) > 1)
    return [Timed(clock, _apart_from([clock], columns))]


def _apart_from(clocks: list[Clock], columns: list[Column]) -> list[Column]:
    taken = set[Column]()
    for clock in clocks:
        taken.update(clock.columns)
    return [each for each in columns if each not in taken]


def _signals(columns: list[Column]) -> list[Column]:
    return list(filter(may_be_signal, columns))


def _suggest_time(columns: list[Column], findings: Findings) -> None:
    column = next(filter(_might_be_time, columns), None)
    if column and (column.cells.is_monotonic_increasing or column.cells.is_monotonic_decreasing):
        findings.warnings.append(
            f"No time column was found; if {column.name!r} is one, give it as --time."
        )


def _might_be_time(column: Column) -> bool:
    is_named = bool(TIME_WORD.search(column.key) or time_unit_of(column.unit or ""))
    return is_named and column.cells.nunique() > 2 and column.is_parsed


def _keep_own_times(groups: list[Timed], options: Options, findings: Findings) -> bool:
    """Whether each group is timed by its own clock. It warns if that is a guess."""
    clocks = [group.clock for group in groups if group.clock]
    names = {clock.main.key if clock.main.title else "" for clock in clocks}
    if len(names) == 1 or all(len(_signals(group.columns)) == 1 for group in groups):
        return True
    if _go_together(clocks, options):
        return False
    findings.warnings.append(
        f"Each of the time columns {quoted(clock.main.name for clock in clocks)} was taken for "
        "the columns beside it; if one is the time of the whole row, name it with --time."
    )
    return True


def _go_together(clocks: list[Clock], options: Options) -> bool:
    """Whether, in every row, each clock is within a step of the first. The time of each interval's
    maximum is like that."""
    first, *others = (read_times(clock, options).seconds for clock in clocks)
    steps = np.abs(np.diff(first))
    step = np.nanmedian(steps) if np.isfinite(steps).any() else 0.0
    is_known = np.isfinite(first)
    return all((np.abs(times - first)[is_known] <= step).all() for times in others)


def _owners(clocks: list[Clock], others: list[Column]) -> list[Timed]:
    """The clocks that have columns of their own, each with those.

    A clock's columns follow it, unless the table repeats a pattern that starts before it. A clock
    that times nothing becomes a column like any other, and the columns are then dealt out again.
    """
    columns = list(others)
    for clock in clocks:
        columns += clock.columns
    columns.sort(key=lambda column: column.position)

    first, *later = clocks
    clocks = [first, *(each for each in later if _could_time_a_tag(each, first))]
    lead = _columns_before_each(clocks, others)
    while True:
        shares = _dealt_out(_apart_from(clocks, columns), clocks, lead)
        idle = _idle_clock(clocks, shares, lead)
        if idle is None or len(clocks) == 1:
            return [Timed(clock, own) for clock, own in zip(clocks, shares)]
        clocks = [clock for clock in clocks if clock is not idle]


def _could_time_a_tag(clock: Clock, first: Clock) -> bool:
    """A timer beside a time stamp could not, nor could the time at which a result came."""
    return has_dates(clock.main) == has_dates(first.main) and not _LATER.search(clock.main.key)


def _columns_before_each(clocks: list[Clock], others: list[Column]) -> int:
    """How many of a tag's columns precede its clock: 1 in `Tag, Time, Value, Tag, Time, Value`."""
    edges = [-1, *(clock.position for clock in clocks), np.inf]
    gaps = []
    for low, high in pairwise(edges):
        gaps.append([each for each in others if low < each.position < high])
    leading, *between, trailing = gaps

    def repeats_the_pattern(gap: list[Column]) -> bool:
        """Between two clocks come the trailing columns of one, and the leading ones of the next."""
        if len(gap) != len(trailing) + len(leading):
            return False
        return not trailing or all(map(_are_alike, leading, gap[len(trailing) :]))

    return len(leading) if all(map(repeats_the_pattern, between)) else 0


def _are_alike(a: Column, b: Column) -> bool:
    return a.key == b.key or a.kind == b.kind == Kind.TEXT


def _dealt_out(columns: list[Column], clocks: list[Clock], lead: int) -> list[list[Column]]:
    """The columns of each clock, which start `lead` columns before it."""
    starts = [0]
    for clock in clocks[1:]:
        to_its_left = sum(each.position < clock.position for each in columns)
        starts.append(to_its_left - lead)
    return [columns[start:stop] for start, stop in pairwise([*starts, len(columns)])]


def _idle_clock(clocks: list[Clock], shares: list[list[Column]], lead: int) -> Clock | None:
    """The first clock if no signal follows it, or else the last that does not time its columns."""
    first = clocks[0]
    if not lead and all(each.position < first.position for each in _signals(shares[0])):
        return first
    idle = [clock for clock, own in zip(clocks, shares) if not _times_them(clock, own, first)]
    return idle[-1] if idle else None


def _times_them(clock: Clock, columns: list[Column], first: Clock) -> bool:
    """Whether the clock tells when these columns were measured.

    The date of the last calibration does not, as it stays the same over many values. Nor does a
    time that many of the values lack.
    """
    signals = _signals(columns)
    if clock is first or clock.main.title == first.main.title:
        return bool(signals)
    counts = [each.cells.head(_SAMPLE_ROWS).count() for each in signals if each.kind == Kind.NUMBER]
    value_count = max(counts, default=0)
    times = clock.finest.cells.head(_SAMPLE_ROWS)
    changes_enough = value_count <= _MOST_VALUES_PER_TIME * times.nunique()
    covers_the_values = value_count <= times.count() + _FOOTER_ROWS
    return value_count > 0 and changes_enough and covers_the_values


def _clock_of_the_row(
    clocks: list[Clock], options: Options, findings: Findings, is_guess: bool
) -> Clock:
    best = max(clocks, key=_merit)

    def is_rival(clock: Clock) -> bool:
        if is_guess:
            return True
        # Elapsed times in two units tell the same.
        return _merit(clock) == _merit(best) and has_dates(clock.main)

    rivals = [each.main.name for each in clocks if each is not best and is_rival(each)]
    if rivals and not options.time:
        findings.warnings.append(
            f"Column {best.main.name!r} was taken as the time of the whole row, not "
            f"{quoted(rivals)}; settle it with --time."
        )
    return best


def _merit(clock: Clock) -> _Merit:
    key, cells = clock.main.key, clock.finest.cells
    sample = cells.iloc[:: 1 + len(cells) // _SAMPLE_ROWS]
    return _Merit(
        is_when_drawn=bool(_DRAWN.search(key)),
        is_not_later=not _LATER.search(key),
        varies=bool(clock.time_of_day) or sample.nunique() > 1,
        is_named_as_time=bool(TIME_NAME.fullmatch(key)),
        has_dates=has_dates(clock.main),
    )


def _with_distinct_names(groups: list[Timed]) -> list[Timed]:
    """An extra column that each tag has, like "Setpoint", is called after its tag."""
    groups_with_key = Counter[str]()
    for group in groups:
        groups_with_key.update({each.key for each in group.columns})
    shared = {key for key, count in groups_with_key.items() if count > 1}
    return [Timed(clock, _called_after_tag(columns, shared)) for clock, columns in groups]


def _called_after_tag(columns: list[Column], shared_keys: set[str]) -> list[Column]:
    tags = [each.name for each in _signals(columns) if each.title and each.key not in shared_keys]
    renamed = []
    for column in columns:
        if tags and column.key in shared_keys and _is_data(column):
            column = replace(column, title=f"{tags[0]} {column.title}")
        renamed.append(column)
    return renamed


def _is_data(column: Column) -> bool:
    return not (QUALITY_NAME.fullmatch(column.key) or RUN_NAME.fullmatch(column.key))
