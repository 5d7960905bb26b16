"""Series as one log: told apart into runs, each in order and with its tags on the same rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, quoted, unknown_name
from ..cells.timeline import make_index
from ..layout.sections import SECTION
from ..names import PLACE_NAME, REMARK_NAME, RUN_NAME, VESSEL_NAME
from ..options import Findings, Options
from ..series.series import Series
from ..series.turns import Turns, turns_of
from ..table import find_column, name_key
from .alignment import aligned
from .ordering import conflicts, in_order, restarts

_COMPARED_COLUMNS = 10
_MOST_UNITS = 50  # That share a table, if their column has numbers and no telling name.


def as_log(group: list[Series], options: Options, findings: Findings) -> pd.DataFrame:
    group = _with_sections(group, options, findings)
    first = group[0]
    run = find_column(first.values.columns, options.run) if options.run else None
    if options.run and run is None:
        raise unknown_name("column", options.run, first.values.columns)
    if first.times is None:
        log = first.values
        if options.sample_time:
            log.index = pd.Index(np.arange(len(log)) * float(options.sample_time), name="time")
    elif run := run or _find_run_column(group, findings):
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
    rows = [each.values.groupby(run, sort=False).indices for each in group]
    place, logs = group[0].values.columns.get_loc(run), []
    for label in pd.unique(pd.concat([each.values[run] for each in group])):
        parts = [each.take(own[label]) for each, own in zip(group, rows) if label in own]
        parts = [replace(each, values=each.values.drop(columns=run)) for each in parts]
        logs.append(_one_run(parts, options, findings))
        logs[-1].insert(min(place, logs[-1].shape[1]), run, label)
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
    name = first.values.columns[0]
    if len(group) == 1 or first.times is None or not all(name in each.values for each in group):
        return group
    if not RUN_NAME.fullmatch(name_key(name)):
        return group
    times = np.concatenate([each.times.seconds for each in group if each.times])
    labels = pd.concat([each.values[[name]] for each in group]).groupby(times).last()
    once = replace(first.times, seconds=labels.index.to_numpy())
    rest = [replace(each, values=each.values.drop(columns=name)) for each in group]
    return [Series(first.name, once, labels.reset_index(drop=True), is_label=True), *rest]


def _with_sections(group: list[Series], options: Options, findings: Findings) -> list[Series]:
    """The parts under a repeated header get a column, if nothing else tells them apart as runs."""
    if any(each.sections is None or SECTION in map(name_key, each.values) for each in group):
        return group
    marked = [replace(each, values=each.values.copy()) for each in group]
    for each in marked:
        each.values.insert(0, SECTION, each.sections)
    if name_key(options.run) == SECTION:
        return marked
    if options.run or group[0].times and _find_run_column(group, Findings()):
        return group
    timed = [(each, each.times) for each in marked if each.times]
    if any(restarts(times) or _turns(each, SECTION).overlap for each, times in timed):
        return marked
    titles = pd.unique(marked[0].values[SECTION])
    if len(titles) > 1 and titles[0] != "1":
        findings.warnings.append(
            f"The parts {quoted(titles, 4)} have the same header, and were read as one run; if "
            f"they are batches, give --run {SECTION}."
        )
    return group


def _find_run_column(group: list[Series], findings: Findings) -> str | None:
    """The column that tells batches or units apart, if the times alone do not."""
    shared = [name for name in group[0].values if all(name in each.values for each in group)]
    names = sorted(shared, key=lambda name: not _is_named_as_run(name))
    for series in group if names else []:
        if name := _ends_repeats(series, names) or _takes_turns(series, names, findings):
            is_plain = _is_named_as_run(name) or name == SECTION
            if not is_plain and series.times and series.times.dated:
                findings.warnings.append(
                    f"Column {name!r} was taken to tell runs apart, as they share their times. "
                    f"Confirm it with --run {name!r}, or give --tag {name!r} if it names signals."
                )
            return name
    return None


def _is_named_as_run(name: str) -> bool:
    return bool(RUN_NAME.fullmatch(name_key(name)) or VESSEL_NAME.fullmatch(name_key(name)))


def _is_label(column: pd.Series, name: str) -> bool:
    is_text = column.dtype.kind not in "fiM" and not REMARK_NAME.search(name_key(name))
    return is_text or _is_named_as_run(name) or _is_place(name)


def _is_place(name: str) -> bool:
    return bool(PLACE_NAME.fullmatch(name_key(name)))


def _recurs(column: pd.Series) -> bool:
    return 1 < column.nunique() <= len(column) / 2 and column.notna().all()


def _ends_repeats(series: Series, names: list[str]) -> str | None:
    """The column within whose labels no time comes twice."""
    assert series.times is not None
    t, values = series.times.seconds, series.values
    if not restarts(series.times) and not conflicts(t, values).any():
        return None
    for name in names:
        if _recurs(values[name]) and (_is_label(values[name], name) or _numbers_runs(series, name)):
            groups = values.groupby(name, sort=False).indices.values()
            if sum(conflicts(t[rows], values.iloc[rows]).sum() for rows in groups) < 0.01 * len(t):
                return name
    return None


def _numbers_runs(series: Series, name: str) -> bool:
    """It changes just where time goes back, or its few whole numbers each have their own values."""
    assert series.times is not None
    column, goes_back = series.values[name], np.diff(series.times.seconds) < 0
    if column.dtype.kind not in "fi":
        return False
    if ((np.diff(column) != 0) == goes_back).all() and goes_back.mean() < 0.1:
        return True
    is_code = column.nunique() <= _MOST_UNITS and (column % 1 == 0).all()
    return bool(is_code and not REMARK_NAME.search(name_key(name)) and _turns(series, name).differ)


def _takes_turns(series: Series, names: list[str], findings: Findings) -> str | None:
    """The column of units that were logged over the same time, though not at the same moments."""
    for name in names:
        column = series.values[name]
        is_label = _is_label(column, name)
        if not (is_label or _cycles(column)) or not _recurs(column):
            continue
        turns, is_named = _turns(series, name), _is_named_as_run(name) or _is_place(name)
        if turns.overlap and (is_label or turns.differ) or turns.differ and is_named:
            return name
        if turns.differ or turns.alternate and is_named:
            findings.warnings.append(
                f"The rows take turns between {quoted(column.unique(), 4)} in column {name!r}, and "
                f"were read as one run; if these are separate units, give --run {name!r}."
            )
    return None


def _cycles(column: pd.Series) -> bool:
    """Whether its first rows count 1, 2, 3, 1, 2, 3 or the like, as when units are polled."""
    first = column.iloc[: 3 * _MOST_UNITS].to_numpy()
    period = len(pd.unique(first))
    return 1 < period <= len(first) / 3 and bool((first[period:] == first[:-period]).all())


def _turns(series: Series, name: str) -> Turns:
    assert series.times is not None
    others = [each for each, kind in series.values.dtypes.items() if kind == "f8" and each != name]
    values = series.values[others[:_COMPARED_COLUMNS]].to_numpy(float)
    labels = pd.factorize(series.values[name])[0]
    return turns_of(labels, series.times.seconds, values, np.zeros(len(labels), int))
