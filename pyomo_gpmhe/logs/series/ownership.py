"""Which time column is whose, where a table has several."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import quoted
from ..cells.kinds import Kind
from ..cells.timeline import time_unit_of
from ..layout.columns import Column
from ..names import RUN_NAME, TIME_NAME, TIME_WORD
from ..options import Findings, Options
from .clocks import Clock, find_clocks, has_dates, read_times
from .quality import QUALITY_NAME

# Of a lab table's several times, the one that counts, and those that do not.
_DRAWN = re.compile(r"sampl|drawn|taken|collect|entnahme|probe")
_LATER = re.compile(
    r"(?:^|[ _])(?:receiv|arriv|report|analy[sz](?:ed|is)|approv|authori|enter|modif|updat|complet"
    r"|(?:end|stop|due|last|next)(?:$|[ _]))"
)
_SAMPLE_ROWS, _FOOTER_ROWS = 500, 5


class Timed(NamedTuple):
    """Columns that share their times."""

    clock: Clock | None
    columns: list[Column]


def by_clock(columns: list[Column], options: Options, findings: Findings) -> list[Timed]:
    clocks = find_clocks(columns, options.time)
    if not clocks:
        _suggest_time(columns, options, findings)
        return [Timed(None, columns)]
    others = [each for each in columns if not any(each in clock.columns for clock in clocks)]
    groups = _owners(clocks, others) if len(clocks) > 1 else []
    owning = [group.clock for group in groups if group.clock]
    is_plain = len({clock.main.title and clock.main.key for clock in owning}) == 1 or all(
        len(_signals(group.columns)) == 1 for group in groups
    )
    if len(groups) < 2 or not is_plain and _go_together(owning, options):
        clock = _the_one_that_counts(clocks, options, findings, is_guess=len(groups) > 1)
        return [Timed(clock, [each for each in columns if each not in clock.columns])]
    findings.how["layout"] = "a time column for each tag"
    if not is_plain:
        findings.warnings.append(
            f"Each of the time columns {quoted(clock.main.name for clock in owning)} was taken for "
            "the columns beside it; if one is the time of the whole row, name it with --time."
        )
    return _with_distinct_names(groups)


def _suggest_time(columns: list[Column], options: Options, findings: Findings) -> None:
    for column in columns if not options.sample_time else []:
        is_named = TIME_WORD.search(column.key) or time_unit_of(column.unit or "")
        if is_named and column.cells.nunique() > 2 and column.is_parsed:
            if column.cells.is_monotonic_increasing or column.cells.is_monotonic_decreasing:
                findings.warnings.append(
                    f"No time column was found; if {column.name!r} is one, give it as --time."
                )
            return


def _go_together(clocks: list[Clock], options: Options) -> bool:
    """Like the time of each interval's maximum: in every row, and within a step of the first."""
    first, *others = (read_times(clock, options).seconds for clock in clocks)
    step = np.nanmedian(np.abs(np.diff(first))) if np.isfinite(np.diff(first)).any() else 0.0
    is_known = np.isfinite(first)
    return all((np.abs(times - first)[is_known] <= step).all() for times in others)


def _signals(columns: list[Column]) -> list[Column]:
    return [c for c in columns if c.kind != Kind.STAMP and not QUALITY_NAME.fullmatch(c.key)]


def _owners(clocks: list[Clock], others: list[Column]) -> list[Timed]:
    """A clock's columns follow it, unless the table repeats a pattern that starts before it."""
    every = sorted([*others, *(c for clock in clocks for c in clock.columns)], key=_position)
    clocks = [clocks[0], *(each for each in clocks[1:] if _could_be_a_tags(each, clocks[0]))]
    lead = _columns_before_each(clocks, others)
    while True:
        free = [each for each in every if not any(each in clock.columns for clock in clocks)]
        edges = [0, *(sum(c.position < clock.first for c in free) - lead for clock in clocks[1:])]
        groups = [free[low:high] for low, high in zip(edges, [*edges[1:], None])]
        idle = [
            clock for clock, own in zip(clocks, groups) if not _times_them(clock, own, clocks[0])
        ]
        if (
            len(clocks) > 1
            and not lead
            and all(c.position < clocks[0].first for c in _signals(groups[0]))
        ):
            idle.append(clocks[0])
        if not idle or len(clocks) == 1:
            return [Timed(*pair) for pair in zip(clocks, groups)]
        clocks = [clock for clock in clocks if clock is not idle[-1]]


def _could_be_a_tags(clock: Clock, first: Clock) -> bool:
    """Not a timer beside a time stamp, nor the time at which a result came."""
    return has_dates(clock.main) == has_dates(first.main) and not _LATER.search(clock.main.key)


def _position(column: Column) -> int:
    return column.position


def _columns_before_each(clocks: list[Clock], others: list[Column]) -> int:
    edges = [-1, *(clock.first for clock in clocks), np.inf]
    lead, *between, trail = (
        [each for each in others if low < each.position < high]
        for low, high in zip(edges, edges[1:])
    )

    def repeats_lead(gap: list[Column]) -> bool:
        alike = (
            a.key == b.key or a.kind == b.kind == Kind.TEXT for a, b in zip(lead, gap[len(trail) :])
        )
        return len(gap) == len(trail) + len(lead) and (not trail or all(alike))

    return len(lead) if all(map(repeats_lead, between)) else 0


def _times_them(clock: Clock, columns: list[Column], first: Clock) -> bool:
    """Not so the date of the last calibration, which stays the same over many values, nor a time
    that many of them lack."""
    signals = _signals(columns)
    if clock is first or clock.main.title == first.main.title:
        return bool(signals)
    counts = [each.cells.head(_SAMPLE_ROWS).count() for each in signals if each.kind == Kind.NUMBER]
    times = clock.columns[-1].cells.head(_SAMPLE_ROWS)
    most = max(counts, default=0)
    return 0 < most <= min(10 * times.nunique(), times.count() + _FOOTER_ROWS)


def _the_one_that_counts(
    clocks: list[Clock], options: Options, findings: Findings, is_guess: bool
) -> Clock:
    def merit(clock: Clock) -> tuple[bool, ...]:
        key, cells = clock.main.key, clock.columns[-1].cells
        return (
            bool(_DRAWN.search(key)),
            not _LATER.search(key),
            bool(clock.time_of_day) or cells.iloc[:: 1 + len(cells) // _SAMPLE_ROWS].nunique() > 1,
            bool(TIME_NAME.fullmatch(key)),
            has_dates(clock.main),
        )

    best = max(clocks, key=merit)
    # Elapsed times in two units tell the same.
    rivals = [
        each.main.name
        for each in clocks
        if each is not best and (is_guess or merit(each) == merit(best) and has_dates(each.main))
    ]
    if rivals and not options.time:
        findings.warnings.append(
            f"Column {best.main.name!r} was taken as the time of the whole row, not "
            f"{quoted(rivals)}; settle it with --time."
        )
    return best


def _with_distinct_names(groups: list[Timed]) -> list[Timed]:
    """An extra column that each tag has, like "Setpoint", is called after its tag."""
    keys = [{each.key for each in group.columns} for group in groups]
    found = []
    for group in groups:
        is_shared = {c: sum(c.key in own for own in keys) > 1 for c in group.columns}
        tag = next((c.name for c in _signals(group.columns) if not is_shared[c] and c.title), None)
        columns = [
            replace(c, title=f"{tag} {c.title}") if tag and is_shared[c] and _is_data(c) else c
            for c in group.columns
        ]
        found.append(group._replace(columns=columns))
    return found


def _is_data(column: Column) -> bool:
    return not (QUALITY_NAME.fullmatch(column.key) or RUN_NAME.fullmatch(column.key))
