"""A table's columns as series: groups of values that share their times."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._compiled import Array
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
from .long import LongColumns, find_long
from .ownership import Timed, by_clock
from .quality import apply_quality
from .rows import Rows, data_rows
from .signals import rows_by_signal
from .steps import times_from_step
from .values import is_run, measured_values, run_labels, values_of

# A long table gives each time only once if this share of them is blank. With two tags, half are.
_BLANK_TIMES = 0.45
_LIMIT_MARKS = ["<", ">", "<=", ">=", "≤", "≥", "ND"]
_NO_TAG = Cause("in rows that name no tag")
_NOT_THE_VALUE = Cause("in columns beside the tags' values; to read one too, give --value for each")


@dataclass
class Series:
    name: str  # Of the time column.
    times: Times | None
    values: pd.DataFrame
    sections: np.ndarray | None = None  # Each row's title, if the header comes more than once.
    is_tag: bool = False  # It is one tag of a long table.
    is_label: bool = False  # It only names the batch of the rows that other series give.

    @property
    def seconds(self) -> Array:
        """Of a series that is known to have times."""
        assert self.times is not None
        return self.times.seconds

    @property
    def is_dated(self) -> bool:
        return self.times is not None and self.times.dated

    def take(self, rows: np.ndarray | slice) -> "Series":
        return self.with_rows(rows, self.values.iloc[rows].reset_index(drop=True))

    def with_rows(self, rows: np.ndarray | slice, values: pd.DataFrame) -> "Series":
        """The times and sections of these rows, with `values` for them."""
        times = self.times_at(self.seconds[rows]) if self.times else None
        sections = None if self.sections is None else self.sections[rows]
        return replace(self, times=times, values=values, sections=sections)

    def times_at(self, seconds: Array) -> Times:
        """Other times of the same kind and zone."""
        assert self.times is not None
        return replace(self.times, seconds=seconds)

    def without(self, column: str) -> "Series":
        return replace(self, values=self.values.drop(columns=column))


def column_names(group: list[Series]) -> list[str]:
    names: list[str] = []
    for series in group:
        names.extend(series.values.columns)
    return names


def read_series(table: Columns, options: Options, findings: Findings) -> list[Series]:
    """One for a wide table. One for each tag if the table is long, or has a time for each."""
    found = []
    for timed in by_clock(table.columns, options, findings):
        if timed.columns:
            found += _series(timed, table, options, findings)
    return found


def _series(timed: Timed, table: Columns, options: Options, findings: Findings) -> list[Series]:
    clock, columns = timed
    titles = table.sections
    if clock and titles and _are_days(titles, clock):
        clock = Clock(replace(titles, kind=Kind.STAMP), time_of_day=clock.main)
        titles = None

    times = None
    if clock:
        times = read_times(clock, options)
        if any(TAG_NAME.fullmatch(each.key) for each in columns):
            times = _filled_down(times, clock)
    times, columns = times_from_step(times, columns, table.preamble, options, findings)
    rows = data_rows(clock.columns if clock else [], times, columns)
    all_rows = Series(
        name=clock.index_name if clock else "time",
        times=times,
        values=pd.DataFrame(),
        sections=titles.cells.to_numpy(object) if titles else None,
    )

    if times and clock:
        kept = np.arange(len(times.seconds))[rows.kept]
        if long := find_long(columns, kept, times.seconds[kept], titles, options, findings):
            return list(_by_tag(all_rows, columns, long, rows, options, findings))

    signals = apply_quality(columns, [], options.good_quality)
    values = {
        column.name: values_of(column, rows, options, findings)
        for column in _with_namesakes_numbered(signals, findings)
    }
    return [all_rows.with_rows(rows.kept, pd.DataFrame(values, copy=False))]


def _are_days(titles: Column, clock: Clock) -> bool:
    """A daily report has the date above each part, and the time of day in its rows."""
    is_time_of_day = clock.main.kind == Kind.STAMP and not has_dates(clock.main)
    return is_time_of_day and all(map(is_stamp, titles.labels.names)) and has_dates(titles)


def _filled_down(times: Times, clock: Clock) -> Times:
    """A long table may give a time once, for the first of its tags."""
    is_blank = clock.finest.cells.isna().to_numpy()
    if is_blank.mean() < _BLANK_TIMES or np.isfinite(times.seconds).sum() < 2:
        return times
    last_given = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))
    return replace(times, seconds=times.seconds[last_given])


def _with_namesakes_numbered(columns: list[Column], findings: Findings) -> Iterator[Column]:
    counts = Counter(each.name for each in columns)
    seen = Counter[str]()
    for column in columns:
        name = column.name
        if counts[name] > 1:
            findings.warnings.append(f"Several columns are called {name!r}, so they are numbered.")
            seen[name] += 1
            column = replace(column, title=f"{name} #{seen[name]}")
        yield column


def _by_tag(
    all_rows: Series,
    columns: list[Column],
    long: LongColumns,
    rows: Rows,
    options: Options,
    findings: Findings,
) -> Iterator[Series]:
    """A series for each signal of a long table."""
    findings.how["layout"] = (
        f"a row for each tag and time, named by {quoted(each.name for each in long.keys)}, "
        f"with the value in {quoted(each.name for each in long.values)}"
    )
    others = [each for each in columns if each not in long.keys + long.values]
    others = apply_quality(others, long.values, options.good_quality)
    run = next((each for each in others if is_run(each.name, options)), None)
    units = next(filter(_holds_units, others), None)
    _pass_over([each for each in others if each not in (run, units)], long, findings)

    batches = run_labels(run, slice(None)) if run else None
    all_rows = replace(all_rows, is_tag=True)
    if any(key.name == SECTION for key in long.keys):  # The titles name tags, and so no runs.
        all_rows = replace(all_rows, sections=None)

    for signal, positions in rows_by_signal(long.keys, units, findings).items():
        is_nameless = np.full(len(positions), not signal.name)
        own_rows = rows.take(positions).without(is_nameless, _NO_TAG)
        kept = positions[own_rows.kept]
        values = {}
        if run and batches is not None:
            values[run.name] = batches.iloc[kept].reset_index(drop=True)
        for column in long.values:
            title = _title(signal.name, column, is_only_value=len(long.values) == 1)
            part = column.take(positions, title=title, unit=signal.unit)
            values[title] = measured_values(part, own_rows, findings)
        if len(kept):
            yield all_rows.with_rows(kept, pd.DataFrame(values, copy=False))


def _holds_units(column: Column) -> bool:
    return bool(UNITS_LABEL.fullmatch(column.key)) and column.kind != Kind.NUMBER


def _title(tag: str, values: Column, is_only_value: bool) -> str:
    return tag if tag and is_only_value else f"{tag} {values.name}".strip()


def _pass_over(columns: list[Column], long: LongColumns, findings: Findings) -> None:
    for column in columns:
        _mark_limits(column, long.values)
        count = column.count_numbers() if column.kind == Kind.NUMBER else 0
        findings.account.pass_over(column.name, count, _NOT_THE_VALUE)
    if columns:
        findings.how["not read"] = quoted((each.name for each in columns), most=len(columns))


def _mark_limits(qualifier: Column, values: list[Column]) -> None:
    """Some labs put the < of a result into a column of its own."""
    if qualifier.is_parsed:
        return
    is_limit = qualifier.cells.isin(_LIMIT_MARKS).to_numpy()
    if is_limit.any():
        for column in values:
            column.unusable[QUALIFIED] = is_limit
