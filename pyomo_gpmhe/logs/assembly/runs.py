"""Series as one log: told apart into runs, each in order and with its tags on the same rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, quoted, unknown_name
from ..cells.timeline import make_index
from ..layout.sections import SECTION
from ..names import RUN_NAME
from ..options import Findings, Options
from ..series.series import Series
from ..table import find_column, name_key
from .alignment import aligned
from .ordering import in_order, restarts
from .run_column import find_run_column, turns_in


def as_log(group: list[Series], options: Options, findings: Findings) -> pd.DataFrame:
    group = _with_sections(group, options, findings)
    first = group[0]
    run = None
    if options.run:
        run = find_column(first.values.columns, options.run)
        if run is None:
            raise unknown_name("column", options.run, first.values.columns)

    if first.times is None:
        log = first.values
        if options.sample_time:
            log.index = pd.Index(np.arange(len(log)) * float(options.sample_time), name="time")
    else:
        run = run or find_run_column(group, findings)
        if run:
            log = _run_by_run(group, run, options, findings)
        else:
            log = _one_run(group, options, findings)
    log.attrs = {"run": run} if run else {}
    return log


def _run_by_run(
    group: list[Series], run: str, options: Options, findings: Findings
) -> pd.DataFrame:
    if not all(run in each.values and each.values[run].notna().all() for each in group):
        raise InputError(f"some rows have no value in column {run!r}; give every row its run.")
    labels = pd.unique(pd.concat([each.values[run] for each in group]))
    rows_by_label = [each.values.groupby(run, sort=False).indices for each in group]
    position = group[0].values.columns.get_loc(run)

    logs = []
    for label in labels:
        parts = [
            series.take(rows[label]).without(run)
            for series, rows in zip(group, rows_by_label)
            if label in rows
        ]
        log = _one_run(parts, options, findings)
        log.insert(min(position, len(log.columns)), run, label)
        logs.append(log)
    return pd.concat(logs)


def _one_run(group: list[Series], options: Options, findings: Findings) -> pd.DataFrame:
    ordered = [in_order(each, options, findings) for each in group]
    series = aligned(_with_labels_once(ordered), options, findings)
    assert series.times is not None
    values = series.values.ffill() if options.fill and len(group) == 1 else series.values
    return values.set_axis(make_index(series.times, series.name))


def _with_labels_once(group: list[Series]) -> list[Series]:
    """Each tag of a long table has the column of batches, which the log has once."""
    first = group[0]
    if len(group) == 1 or first.times is None or first.values.columns.empty:
        return group
    name = first.values.columns[0]
    if not RUN_NAME.fullmatch(name_key(name)) or not all(name in each.values for each in group):
        return group

    seconds = np.concatenate([each.seconds for each in group if each.times])
    by_time = pd.concat([each.values[[name]] for each in group]).groupby(seconds).last()
    times = first.times_at(by_time.index.to_numpy())
    labels = Series(first.name, times, by_time.reset_index(drop=True), is_label=True)
    return [labels] + [each.without(name) for each in group]


def _with_sections(group: list[Series], options: Options, findings: Findings) -> list[Series]:
    """The parts under a repeated header get a column, if nothing else tells them apart as runs."""
    if any(each.sections is None or SECTION in map(name_key, each.values) for each in group):
        return group
    marked = [_with_section_column(each) for each in group]
    if name_key(options.run) == SECTION:
        return marked
    if options.run or (group[0].times and find_run_column(group, Findings())):
        return group
    if any(map(_sections_overlap, marked)):
        return marked

    titles = pd.unique(marked[0].values[SECTION])
    if len(titles) > 1 and titles[0] != "1":  # Parts without titles are numbered.
        findings.warnings.append(
            f"The parts {quoted(titles, 4)} have the same header, and were read as one run; if "
            f"they are batches, give --run {SECTION}."
        )
    return group


def _with_section_column(series: Series) -> Series:
    values = series.values.copy()
    values.insert(0, SECTION, series.sections)
    return replace(series, values=values)


def _sections_overlap(series: Series) -> bool:
    if series.times is None:
        return False
    return restarts(series.times) or turns_in(series, SECTION).overlap
