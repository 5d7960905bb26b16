"""A file's tables as one log. They are batches if they have the same columns, and tags if they have
different ones."""

from dataclasses import replace
from itertools import chain, groupby

import numpy as np
import pandas as pd

from ...errors import InputError, quoted
from ..layout.sections import SECTION
from ..options import Findings, Options
from ..series.series import Series, column_names
from ..table import keep_time_alike, name_key, seconds
from .runs import as_log
from .tables import Table

_LONGEST_SEAM = 1.5  # In steps. Tables that follow one another so closely are one run.

Parts = dict[str, list[Series]]  # By the name of their table or sheet.


def joined(tables: list[Table], options: Options, findings: Findings) -> pd.DataFrame:
    by_sheet = [list(own) for _, own in groupby(tables, lambda each: each.section.sheet)]
    parts: Parts = {}
    for own_tables in by_sheet:
        parts |= _parts_of_sheet(own_tables, findings)

    if len(parts) == 1 or _are_tags(parts):
        return as_log(_all_series(parts), options, findings)
    return _as_batches(parts, options, findings, are_sheets=len(by_sheet) > 1)


def _parts_of_sheet(tables: list[Table], findings: Findings) -> Parts:
    """A part for each table, or one for the whole sheet if its tables hold different tags."""
    parts = {table.name: table.series for table in tables}
    if len(tables) == 1:
        return parts
    rows = ", ".join(table.header_row_text for table in tables)
    findings.warnings.append(
        f"The rows {rows} each have a header of their own, so their tables were joined by "
        "their columns' names; to read one alone, give --header-row."
    )
    if _are_tags(parts):
        return {tables[0].section.sheet.name: _all_series(parts)}
    return parts


def _all_series(parts: Parts) -> list[Series]:
    return list(chain.from_iterable(parts.values()))


def _columns_by_part(parts: Parts) -> list[set[str]]:
    return [set(map(name_key, column_names(group))) for group in parts.values()]


def _are_tags(parts: Parts) -> bool:
    """Whether all have times, and no two have a column in common."""
    columns = _columns_by_part(parts)
    have_times = all(group[0].times for group in parts.values())
    are_disjoint = len(set.union(*columns)) == sum(map(len, columns))
    return have_times and are_disjoint


def _share_most_columns(parts: Parts) -> bool:
    columns = _columns_by_part(parts)
    return len(set.intersection(*columns)) > len(set.union(*columns)) / 2


def _as_batches(
    parts: Parts, options: Options, findings: Findings, are_sheets: bool
) -> pd.DataFrame:
    """The parts one below the other. Each is a run, unless their times simply go on."""
    if not _share_most_columns(parts):
        raise _different_tables(parts, are_sheets)
    label = "sheet" if are_sheets else SECTION
    if name_key(options.run) == label:  # No part has that column yet.
        options = replace(options, run=None)

    logs = _labelled_logs(parts, label, options, findings)
    has_namesakes = any(log.columns.has_duplicates for log in logs)
    if has_namesakes or not keep_time_alike(log.index for log in logs):
        raise _different_tables(parts, are_sheets)

    if zone := getattr(logs[0].index, "tz", None):
        logs = [log.tz_convert(zone) for log in logs]
    whole = pd.concat(logs).rename_axis(logs[0].index.name)
    is_one_run = _follow_on(whole.index, sizes=[len(log) for log in logs])
    run = options.run if is_one_run else label
    whole.attrs = {"run": run} if run else {}
    return whole


def _different_tables(parts: Parts, are_sheets: bool) -> InputError:
    names = quoted(parts)
    if are_sheets:
        return InputError(f"the sheets {names} hold different tables; choose one with --sheet.")
    return InputError(f"{names} have different headers; choose one with --header-row.")


def _labelled_logs(
    parts: Parts, label: str, options: Options, findings: Findings
) -> list[pd.DataFrame]:
    """Each as a log, with the columns spelt alike, and a first one that names the part."""
    logs = []
    first_spelling: dict[str, str] = {}
    for name, group in parts.items():
        log = as_log(group, options, findings)
        run = log.attrs.get("run")
        labels = f"{name}: " + log[run].astype(str) if run else name
        log = log.rename(columns=lambda column: first_spelling.setdefault(name_key(column), column))
        log.insert(0, label, labels, allow_duplicates=True)
        logs.append(log)
    return logs


def _follow_on(index: pd.Index, sizes: list[int]) -> bool:
    """Whether time rises throughout, with no pause between the parts, which have these sizes."""
    steps = np.diff(seconds(index))
    last_rows = np.cumsum(sizes[:-1]) - 1
    longest_seam = steps[last_rows].max()
    return bool((steps > 0).all() and longest_seam < _LONGEST_SEAM * np.median(steps))
