"""A file's tables as one log. They are batches if they have the same columns, and tags if they have
different ones."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from ...errors import InputError, quoted
from ..layout.sections import SECTION
from ..options import Findings, Options
from ..series.series import Series
from ..table import keep_time_alike, name_key, seconds
from .runs import as_log
from .tables import Table

_LONGEST_SEAM = 1.5  # In steps. Tables that follow one another so closely are one run.


def joined(tables: list[Table], options: Options, findings: Findings) -> pd.DataFrame:
    parts: dict[str, list[Series]] = {}
    by_sheet = [list(own) for _, own in groupby(tables, lambda each: each.section.sheet)]
    for own in by_sheet:
        groups = {each.name: each.series for each in own}
        if len(own) > 1:
            rows = ", ".join(str(each.section.header_row or "none") for each in own)
            findings.warnings.append(
                f"The rows {rows} each have a header of their own, so their tables were joined by "
                "their columns' names; to read one alone, give --header-row."
            )
        if len(own) > 1 and _are_tags(groups):
            groups = {own[0].section.sheet.name: _together(groups)}
        parts |= groups
    if len(parts) == 1 or _are_tags(parts):
        return as_log(_together(parts), options, findings)
    has_sheets = len(by_sheet) > 1
    unclear = InputError(
        f"the sheets {quoted(parts)} hold different tables; choose one with --sheet."
        if has_sheets
        else f"{quoted(parts)} have different headers; choose one with --header-row."
    )
    keys = _keys(parts)
    if len(set.intersection(*keys)) <= len(set.union(*keys)) / 2:
        raise unclear
    label = "sheet" if has_sheets else SECTION
    own_options = replace(options, run=None) if name_key(options.run) == label else options
    logs = _labelled(parts, label, own_options, findings)
    if not keep_time_alike(log.index for log in logs) or any(
        log.columns.has_duplicates for log in logs
    ):
        raise unclear
    if zone := getattr(logs[0].index, "tz", None):
        logs = [log.tz_convert(zone) for log in logs]
    log = pd.concat(logs).rename_axis(logs[0].index.name)
    run = own_options.run if _run_on(log.index, list(map(len, logs))) else label
    log.attrs = {"run": run} if run else {}
    return log


def _keys(groups: dict[str, list[Series]]) -> list[set[str]]:
    return [{name_key(name) for each in own for name in each.values} for own in groups.values()]


def _are_tags(groups: dict[str, list[Series]]) -> bool:
    keys = _keys(groups)
    have_times = all(group[0].times for group in groups.values())
    return have_times and len(set.union(*keys)) == sum(map(len, keys))


def _together(groups: dict[str, list[Series]]) -> list[Series]:
    return [each for group in groups.values() for each in group]


def _labelled(
    parts: dict[str, list[Series]], label: str, options: Options, findings: Findings
) -> list[pd.DataFrame]:
    """Each as a log, with the columns spelt alike, and a first one that names the part."""
    logs, spelling = [], dict[str, str]()
    for name, group in parts.items():
        log = as_log(group, options, findings)
        run = log.attrs.get("run")
        labels = f"{name}: " + log[run].astype(str) if run else name
        log = log.rename(columns=lambda column: spelling.setdefault(name_key(column), column))
        log.insert(0, label, labels, allow_duplicates=True)
        logs.append(log)
    return logs


def _run_on(index: pd.Index, sizes: list[int]) -> bool:
    steps = np.diff(seconds(index))
    at_seams = steps[np.cumsum(sizes[:-1]) - 1]
    return bool((steps > 0).all() and at_seams.max() < _LONGEST_SEAM * np.median(steps))
