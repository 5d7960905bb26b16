"""A sheet's columns as series: groups of values that share their times."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from . import limits
from .cells import Kind, kind_of, text_of
from .clocks import Clock, find_clocks, index_name, read_times
from .columns import Column
from .names import RUN_NAME, VALUE_NAME
from .numerals import drop_sentinels
from .options import Findings, Options
from .quality import QUALITY_NAME, apply_quality
from .table import find_column, name_key
from .timeline import Times, make_index
from .units import split_unit

_TAG_NAME = re.compile(
    r"_?(?:tag|name|point|variable|signal|item|sensor|channel|parameter|field"
    r"|messstelle)(?:[ _]?(?:name|id))?"
)
_SUMMARY = re.compile(
    r"(?:average|avg|mean|sum|total|min|max|minimum|maximum|std\w*|count|median|mittelwert"
    r"|summe)(?:s|[ .]?dev| value)?\W*$",
    re.IGNORECASE,
)


@dataclass
class Series:
    name: str  # Of the time column.
    times: Times | None
    values: pd.DataFrame

    def take(self, rows: Any) -> "Series":
        times = self.times and replace(self.times, seconds=self.times.seconds[rows])
        return Series(self.name, times, self.values.iloc[rows].reset_index(drop=True))


def read_series(columns: list[Column], options: Options, findings: Findings) -> list[Series]:
    """One for a wide table. One for each tag if the table is long, or has a time for each."""
    clocks = find_clocks(columns, options.time)
    if not clocks:
        return _series([], columns, options, findings)
    values = [each for each in columns if not any(each in clock for clock in clocks)]
    edges = [-1, *(clock[0].position for clock in clocks[1:]), np.inf]
    groups = [[c for c in values if low < c.position < high] for low, high in zip(edges, edges[1:])]
    return [each for pair in zip(clocks, groups) for each in _series(*pair, options, findings)]


def _series(
    clock: Clock, columns: list[Column], options: Options, findings: Findings
) -> list[Series]:
    if not columns:
        return []
    times = read_times(clock, options) if clock else None
    rows = _data_rows(clock, times, columns, findings)
    tag, value = _long_columns(columns, options) if clock else (None, None)
    columns = [
        each for each in apply_quality(columns, value, options.good_quality) if each is not tag
    ]
    table = {}
    for column in columns:
        name, twins = column.name, [each for each in columns if each.name == column.name]
        if len(twins) > 1:
            findings.warnings.append(f"Several columns are called {name!r}, so they are numbered.")
            name += f" #{twins.index(column) + 1}"
        table[name] = _values(column, rows, options, mixes_tags=column is value)
        if table[name].dtype == float and column is not value:
            findings.note_unit(name, column.unit)
    times = times and replace(times, seconds=times.seconds[rows])
    series = Series(index_name(clock) if clock else "", times, pd.DataFrame(table, copy=False))
    return (
        _by_tag(series, tag.cells[rows], value.name, options, findings)
        if tag and value
        else [series]
    )


def _data_rows(clock: Clock, times: Times | None, columns: list[Column], findings: Findings) -> Any:
    """Leaves out blank rows, summaries and repeated headers."""
    # An elapsed time can be summed like any other column, so having one proves nothing.
    summed = not (times and times.dated) and any(_ends_in_summary(each.cells) for each in columns)
    if times and np.isfinite(times.seconds).all() and not summed:
        return slice(None)
    filled = np.any([each.cells.notna() for each in columns], axis=0)
    labelled = np.any([_labels(each) for each in clock + columns], axis=0)
    if times is None:
        return filled & ~labelled
    kept = np.isfinite(times.seconds)
    kept[-5:] &= ~(labelled[-5:] & summed)
    if kept.sum() < filled.sum() / 2:
        raise InputError(
            f"most cells of column {clock[0].name!r} are not times; name another with --time."
        )
    if lost := int((filled & ~kept & ~labelled).sum()):
        findings.warnings.append(
            f"Left out {lost} rows that have no time in column {clock[0].name!r}."
        )
    return kept


def _ends_in_summary(cells: pd.Series) -> bool:
    *earlier, last = cells.iloc[-10:].tolist() or [None]
    return isinstance(last, str) and bool(_SUMMARY.match(last)) and last not in earlier


def _labels(column: Column) -> np.ndarray:
    """The cells that mark their row as a summary, a comment or a header."""
    cells = [] if column.is_parsed else column.cells.dropna().unique()
    texts = (cell for cell in cells if isinstance(cell, str) and not cell[:1].isdigit())
    words = [
        c
        for c in texts
        if _SUMMARY.match(c) or c[:2] == "# " or split_unit(c)[0].strip() == column.name
    ]
    return column.cells.isin(words).to_numpy()


def _is_run(name: str, options: Options) -> bool:
    return bool(RUN_NAME.fullmatch(name_key(name)) or find_column([name], options.run or ""))


def _long_columns(columns: list[Column], options: Options) -> tuple[Column | None, Column | None]:
    """The tag and value columns, if the table is long."""
    rest = [c for c in columns if not (_is_run(c.name, options) or QUALITY_NAME.fullmatch(c.key))]
    tags = [each for each in rest if _TAG_NAME.fullmatch(each.key)]
    values = [each for each in rest if VALUE_NAME.fullmatch(each.key)]
    texts, numbers = ([c for c in rest if c.kind == kind] for kind in (Kind.TEXT, Kind.NUMBER))
    if tags and len(values) == 1:
        return tags[0], values[0]
    if len(numbers) == 1 and texts and (tags or values or not numbers[0].title):
        return (tags or texts)[0], numbers[0]
    return None, None


def _values(column: Column, rows: Any, options: Options, mixes_tags: bool) -> pd.Series:
    if column.kind == Kind.STAMP and column.key == "arrived":  # Of lab results.
        return pd.Series(make_index(read_times([column], options), "")[rows])
    is_run, cells = _is_run(column.name, options), column.cells[rows]
    labels = cells.dropna().unique() if is_run and not column.is_parsed else []
    is_text = column.kind == Kind.STAMP or any(kind_of(each) != Kind.NUMBER for each in labels)
    if is_text or column.numbers is None:
        codes, texts = pd.factorize(cells)
        values = pd.Series(np.array([*(text_of(each) or None for each in texts), None])[codes])
    else:
        numbers = column.numbers[rows]
        if not (mixes_tags or is_run):
            drop_sentinels(numbers)
        values = pd.Series(numbers, copy=False)
    if not is_run:
        return values
    values = values.ffill()  # Often given only on a batch's first row, or in a merged cell.
    return values.astype("int64") if values.dtype == float and (values % 1 == 0).all() else values


def _by_tag(
    series: Series, tags: pd.Series, value: str, options: Options, findings: Findings
) -> list[Series]:
    table, (codes, cells) = series.values, pd.factorize(tags)
    units = [name for name in table if name_key(name) in ("unit", "units", "uom", "einheit")]
    runs = [name for name in table if _is_run(name, options)][:1]
    spelling: dict[str, str] = {}
    names = [spelling.setdefault(name_key(text_of(cell)), text_of(cell)) for cell in cells]
    limits.check(len(spelling), limits.COLUMNS, "tags")
    findings.how["layout"], found = "one row for each tag and time", []
    for full, rows in table.groupby(np.array([*names, None])[codes], sort=False).indices.items():
        own, (name, unit) = series.take(rows), split_unit(str(full))
        for each in own.values[units[0]].dropna().unique() if units else [unit]:
            findings.note_unit(name, each and str(each))
        values = pd.to_numeric(own.values[value], errors="coerce").to_numpy(float, copy=True)
        drop_sentinels(values)
        found.append(replace(own, values=own.values[runs].assign(**{name: values})))
    return found
