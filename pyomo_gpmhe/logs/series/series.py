"""A table's columns as series: groups of values that share their times."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import quoted
from ..account import QUALIFIED, Cause
from ..cells.dates import is_stamp
from ..cells.kinds import Kind
from ..cells.timeline import Times
from ..layout.columns import Column, Columns
from ..layout.sections import SECTION
from ..names import TAG_NAME, UNITS_LABEL
from ..options import Findings, Options
from .clocks import Clock, has_dates, read_times
from .long import Long, find_long
from .ownership import Timed, by_clock
from .quality import apply_quality
from .rows import Rows, data_rows
from .signals import rows_by_signal
from .steps import times_from_step
from .values import is_run, measured_values, run_labels, values_of

_BLANK_TIMES = 0.45  # With two tags, half of the times are blank.
_NO_TAG = Cause("in rows that name no tag")
_NOT_THE_VALUE = Cause("in columns beside the tags' values; to read one too, give --value for each")


@dataclass
class Series:
    name: str  # Of the time column.
    times: Times | None
    values: pd.DataFrame
    sections: np.ndarray | None = None  # Each row's title, if the header comes more than once.
    is_tag: bool = False  # Of a long table.
    is_label: bool = False  # Of the rows that other series give.

    def take(self, rows: np.ndarray | slice) -> "Series":
        return replace(
            self,
            times=self.times and replace(self.times, seconds=self.times.seconds[rows]),
            values=self.values.iloc[rows].reset_index(drop=True),
            sections=None if self.sections is None else self.sections[rows],
        )


def read_series(table: Columns, options: Options, findings: Findings) -> list[Series]:
    """One for a wide table. One for each tag if the table is long, or has a time for each."""
    found = []
    for timed in by_clock(table.columns, options, findings):
        if timed.columns:
            found += _series(timed, table, options, findings)
    return found


def _series(timed: Timed, table: Columns, options: Options, findings: Findings) -> list[Series]:
    clock, columns = timed
    if clock and table.sections and _are_days(table.sections, clock):
        clock = Clock(replace(table.sections, kind=Kind.STAMP), clock.main)
        table = table._replace(sections=None)
    times = read_times(clock, options) if clock else None
    if clock and times and any(TAG_NAME.fullmatch(each.key) for each in columns):
        times = _down_each_group(times, clock)
    times, columns = times_from_step(times, columns, table.preamble, options, findings)
    rows = data_rows(clock.columns if clock else [], times, columns)
    sections = table.sections.cells.to_numpy(object) if table.sections else None
    whole = Series(clock.index_name if clock else "time", times, pd.DataFrame(), sections)
    if times and clock:
        data = np.arange(len(times.seconds))[rows.kept]
        if long := find_long(columns, data, times.seconds[data], table.sections, options, findings):
            return list(_by_tag(whole, columns, long, rows, options, findings))
    values = {
        column.name: values_of(column, rows, options, findings)
        for column in _numbered(apply_quality(columns, [], options.good_quality), findings)
    }
    return [_with_values(whole, rows.kept, values)]


def _are_days(titles: Column, clock: Clock) -> bool:
    """A daily report has the date above each part, and the time of day in its rows."""
    is_time_of_day = clock.main.kind == Kind.STAMP and not has_dates(clock.main)
    return is_time_of_day and all(map(is_stamp, titles.labels[1])) and has_dates(titles)


def _down_each_group(times: Times, clock: Clock) -> Times:
    """A long table may give a time once, for the first of its tags."""
    is_blank = clock.columns[-1].cells.isna().to_numpy()
    if is_blank.mean() < _BLANK_TIMES or np.isfinite(times.seconds).sum() < 2:
        return times
    given = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))
    return replace(times, seconds=times.seconds[given])


def _with_values(whole: Series, rows: np.ndarray | slice, values: dict[str, pd.Series]) -> Series:
    return replace(
        whole,
        times=whole.times and replace(whole.times, seconds=whole.times.seconds[rows]),
        values=pd.DataFrame(values, copy=False),
        sections=None if whole.sections is None else whole.sections[rows],
    )


def _numbered(columns: list[Column], findings: Findings) -> Iterator[Column]:
    counts, seen = Counter(each.name for each in columns), Counter[str]()
    for column in columns:
        if counts[name := column.name] > 1:
            findings.warnings.append(f"Several columns are called {name!r}, so they are numbered.")
            seen[name] += 1
            column = replace(column, title=f"{name} #{seen[name]}")
        yield column


def _by_tag(
    whole: Series,
    columns: list[Column],
    long: Long,
    rows: Rows,
    options: Options,
    findings: Findings,
) -> Iterator[Series]:
    findings.how["layout"] = (
        f"a row for each tag and time, named by {quoted(each.name for each in long.keys)}, "
        f"with the value in {quoted(each.name for each in long.values)}"
    )
    others = [each for each in columns if each not in long.keys + long.values]
    others = apply_quality(others, long.values, options.good_quality)
    runs = [each for each in others if is_run(each.name, options)][:1]
    units = [c for c in others if UNITS_LABEL.fullmatch(c.key) and c.kind != Kind.NUMBER][:1]
    _pass_over([each for each in others if each not in runs + units], long, findings)
    labels = {each.name: run_labels(each, Rows(slice(None), {})) for each in runs}
    are_sections_tags = any(key.name == SECTION for key in long.keys)
    whole = replace(whole, is_tag=True, sections=None if are_sections_tags else whole.sections)
    for (name, unit), own in rows_by_signal(long.keys, next(iter(units), None), findings).items():
        own_rows = rows.take(own).without(np.full(len(own), not name), _NO_TAG)
        kept = own[own_rows.kept]
        values = {title: each.iloc[kept].reset_index(drop=True) for title, each in labels.items()}
        for column in long.values:
            title = name if name and len(long.values) == 1 else f"{name} {column.name}".strip()
            part = column.take(own, title=title, unit=unit)
            values[title] = measured_values(part, own_rows, findings)
        if len(kept):
            yield _with_values(whole, kept, values)


def _pass_over(columns: list[Column], long: Long, findings: Findings) -> None:
    for column in columns:
        _mark_limits(column, long.values)
        count = column.count_numbers() if column.kind == Kind.NUMBER else 0
        findings.account.pass_over(column.name, count, _NOT_THE_VALUE)
    if columns:
        findings.how["not read"] = quoted((each.name for each in columns), len(columns))


def _mark_limits(qualifier: Column, values: list[Column]) -> None:
    """Some labs put the < of a result into a column of its own."""
    if not qualifier.is_parsed:
        is_limit = qualifier.cells.isin(["<", ">", "<=", ">=", "≤", "≥", "ND"]).to_numpy()
        for column in values if is_limit.any() else []:
            column.unusable[QUALIFIED] = is_limit
