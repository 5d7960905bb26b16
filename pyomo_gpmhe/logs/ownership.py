"""Which time column is whose, where a table has several."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import quoted
from .cells import Kind
from .clocks import Clock, find_clocks
from .columns import Column
from .names import RUN_NAME, TIME_NAME
from .options import Findings, Options
from .quality import QUALITY_NAME

# Of a lab table's several times, the one that counts, and those that do not.
_DRAWN = re.compile(r"sampl|drawn|taken|collect|entnahme|probe")
_LATER = re.compile(
    r"(?:^|[ _])(?:receiv|arriv|report|analy[sz](?:ed|is)|approv|authori|enter|modif|updat|complet"
    r"|(?:end|stop|due|last|next)(?:$|[ _]))"
)
_SAMPLE_ROWS = 500


class Timed(NamedTuple):
    """Columns that share their times."""

    clock: Clock | None
    columns: list[Column]


def by_clock(columns: list[Column], options: Options, findings: Findings) -> list[Timed]:
    clocks = find_clocks(columns, options.time)
    if not clocks:
        return [Timed(None, columns)]
    others = [each for each in columns if not any(each in clock.columns for clock in clocks)]
    groups = _owners(clocks, others) if len(clocks) > 1 else []
    if len(groups) < 2:
        clock = _the_one_that_counts(clocks, options, findings)
        return [Timed(clock, [each for each in columns if each not in clock.columns])]
    owning = [group.clock for group in groups if group.clock]
    is_plain = len({clock.main.key for clock in owning}) == 1 or all(
        len(_signals(group.columns)) == 1 for group in groups
    )
    findings.how["layout"] = "a time column for each tag"
    if not is_plain and any(clock.main.title for clock in owning):
        findings.warnings.append(
            f"Each of the time columns {quoted(clock.main.name for clock in owning)} was taken for "
            "the columns beside it; if one is the time of the whole row, name it with --time."
        )
    return _with_distinct_names(groups)


def _signals(columns: list[Column]) -> list[Column]:
    return [c for c in columns if c.kind != Kind.STAMP and not QUALITY_NAME.fullmatch(c.key)]


def _owners(clocks: list[Clock], others: list[Column]) -> list[Timed]:
    """A clock's columns follow it, unless the table repeats a pattern that starts before it."""
    every = sorted([*others, *(c for clock in clocks for c in clock.columns)], key=_position)
    clocks = [clocks[0], *(each for each in clocks[1:] if not _LATER.search(each.main.key))]
    lead = _columns_before_each(clocks, others)
    while True:
        free = [each for each in every if not any(each in clock.columns for clock in clocks)]
        edges = [0, *(sum(c.position < clock.first for c in free) - lead for clock in clocks[1:])]
        groups = [free[low:high] for low, high in zip(edges, [*edges[1:], None])]
        idle = [clock for clock, own in zip(clocks, groups) if not _times_them(clock, own)]
        if not idle or len(clocks) == 1:
            return [Timed(*pair) for pair in zip(clocks, groups)]
        clocks = [clock for clock in clocks if clock is not idle[-1]]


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


def _times_them(clock: Clock, columns: list[Column]) -> bool:
    """Not so the date of the last calibration, which stays the same over many values."""
    filled = [each.cells.head(_SAMPLE_ROWS).count() for each in _signals(columns)]
    times = set(zip(*(each.cells.head(_SAMPLE_ROWS).dropna() for each in clock.columns[-1:])))
    return bool(filled) and (clock.first == 0 or 10 * len(times) >= max(filled))


def _the_one_that_counts(clocks: list[Clock], options: Options, findings: Findings) -> Clock:
    def merit(clock: Clock) -> tuple[bool, ...]:
        key = clock.main.key
        return bool(_DRAWN.search(key)), not _LATER.search(key), bool(TIME_NAME.fullmatch(key))

    best = max(clocks, key=merit)
    # Elapsed times in two units tell the same, and so do two stamps that are a zone apart.
    rivals = [
        each.main.name
        for each in clocks
        if each is not best and merit(each) == merit(best) and each.main.kind == Kind.STAMP
    ]
    if rivals and not options.time:
        findings.warnings.append(
            f"Column {best.main.name!r} was taken as the time, not {quoted(rivals)}; settle it "
            "with --time."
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
