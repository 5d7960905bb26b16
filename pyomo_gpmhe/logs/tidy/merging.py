"""Files with the same columns are runs. Those with other columns, at the same times, join them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Keywords
from ...errors import InputError, quoted, warn
from ..cells.kinds import text_of
from ..table import (
    find_column,
    is_row_numbers,
    keep_time_alike,
    name_key,
    run_column,
    run_rows,
    run_times,
    seconds,
    source_of,
    typical_step,
)

_SAME_MOMENT = 1e-3  # seconds
_LONGEST_WAIT = 1.5  # Steps of the densest file. A value with no row that soon gets its own.

Group = list[pd.DataFrame]  # The files of one log. The first is the one that the others joined.


def merged(logs: Sequence[pd.DataFrame], run: str | None = None) -> list[pd.DataFrame]:
    """One log for each group of files that belong together, in the order given."""
    kinds = _by_columns(logs)
    if len(kinds) <= 1:
        return list(logs)
    # The kind with the most files, or else with the longest first one, gives the groups.
    kinds.sort(key=lambda kind: (len(kind), len(kind[0])), reverse=True)

    groups: list[Group] = []
    for kind in kinds:
        of_other_kinds = list(groups)
        for log in kind:
            hosts = _hosts(log, of_other_kinds)
            if not hosts:
                groups.append([log])
            elif len(hosts) == 1:
                hosts[0].append(log)
            else:
                for group in hosts:
                    group.append(_during(log, group[0]))

    position = {id(log): i for i, log in enumerate(logs)}
    groups.sort(key=lambda group: position[id(group[0])])
    return [_joined(group, run) if len(group) > 1 else group[0] for group in groups]


def span(log: pd.DataFrame) -> tuple[float, float]:
    times = seconds(log.index)
    return times.min(initial=np.inf), times.max(initial=-np.inf)


def overlap(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    if is_row_numbers(a.index) or is_row_numbers(b.index):
        return False
    a_start, a_end = span(a)
    b_start, b_end = span(b)
    return keep_time_alike([a.index, b.index]) and max(a_start, b_start) < min(a_end, b_end)


def is_during(table: pd.DataFrame, log: pd.DataFrame) -> np.ndarray:
    """Whether each of the table's rows is within the log's span."""
    start, end = span(log)
    times = seconds(table.index)
    return (times >= start) & (times <= end)


def in_one_folder(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    return Path(first_file(a)).parent == Path(first_file(b)).parent


def first_file(log: pd.DataFrame) -> str:
    """Of those that were merged."""
    return log.attrs.get("files", [source_of(log)])[0]


def _by_columns(logs: Sequence[pd.DataFrame]) -> list[list[pd.DataFrame]]:
    """Files are of one kind if they share most of their columns."""
    kinds: list[tuple[set[str], list[pd.DataFrame]]] = []
    for log in logs:
        names = set(map(name_key, log.columns))
        for their_names, members in kinds:
            if len(names & their_names) > min(len(names), len(their_names)) / 2:
                members.append(log)
                break
        else:
            kinds.append((names, [log]))
    return [members for _, members in kinds]


def _hosts(log: pd.DataFrame, groups: list[Group]) -> list[Group]:
    """The groups that the log joins: one, or several that follow each other. Among groups that
    run side by side, the folder decides."""
    hosts = [group for group in groups if overlap(log, group[0])]
    leaders = [group[0] for group in hosts]
    are_side_by_side = any(overlap(leaders[0], other) for other in leaders[1:])
    if not are_side_by_side:
        return hosts
    neighbours = [group for group in hosts if in_one_folder(log, group[0])]
    if len(neighbours) != 1:
        raise InputError(
            f"{source_of(log)} shares its times with {quoted(map(source_of, leaders))}, so "
            "it is unclear which run it belongs to; put each run's files in a folder of their own."
        )
    return neighbours


def _during(log: pd.DataFrame, host: pd.DataFrame) -> pd.DataFrame:
    return log[is_during(log, host)]


def _joined(group: Group, run: str | None) -> pd.DataFrame:
    """The file that names the runs, or else the densest, gives the rows."""

    def rank(log: pd.DataFrame) -> tuple[bool, int]:
        names_runs = len(log) > 0 and _run_column_of(log, run) is not None
        return not names_runs, -len(log)

    ranked = sorted(group, key=rank)
    joined = ranked[0]
    runs_by = _run_column_of(joined, run)
    for other in ranked[1:]:
        joined = _joined_run_by_run(joined, runs_by, other, _run_column_of(other, run))
    joined.attrs = _attrs_of(group, ranked, runs_by)
    return joined


def _run_column_of(log: pd.DataFrame, run: str | None) -> str | None:
    return run_column(log, None) if run is None else find_column(log.columns, run)


def _joined_run_by_run(
    base: pd.DataFrame, base_run: str | None, other: pd.DataFrame, other_run: str | None
) -> pd.DataFrame:
    """`base_run` and `other_run` are their columns of runs. The other has one only if both do."""
    in_both = [name for name in other if find_column(base.columns, name) is not None]
    if lost := [name for name in in_both if name != other_run]:
        warn(f"{quoted(lost)} of {source_of(other)} is in another file too, and is left out.")
    if base_run is None:
        return _with_columns(base, other.drop(columns=in_both))

    parts = []
    for rows in run_rows(base, base_run):
        own = base.iloc[rows]
        label = own[base_run].iloc[0]
        if other_run is None:
            addition = _during(other, own)
        else:
            addition = other[other[other_run].map(text_of) == text_of(label)]
        part = _with_columns(own, addition.drop(columns=in_both))
        part[base_run] = label  # For the rows that were added.
        parts.append(part)
    return pd.concat(parts)


def _attrs_of(group: Group, ranked: Group, run: str | None) -> Keywords:
    """Of the joined log. For a column that several files have, the first in rank counts."""
    units, own_rows = {}, {}
    for log in reversed(ranked):
        units.update(log.attrs.get("units", {}))
        own_rows.update(dict.fromkeys(log.columns, len(log)))
    files = [source_of(log) for log in group]
    return {
        "source": " + ".join(dict.fromkeys(files)),
        "files": files,
        "units": units,
        "run": run,
        # How many rows each column could have filled, which tells a slow tag from a lab's values.
        "own rows": own_rows,
    }


def _with_columns(base: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Each of the other's values goes to the first row at or after it, so no row sees ahead."""
    base_times = run_times(base.index, source_of(base))
    other_times = run_times(other.index, source_of(other))
    step = typical_step(np.diff(base_times)) if len(base_times) > 1 else 0
    needs_own_row = _waits(base_times, other_times) > _LONGEST_WAIT * step

    new_rows = other.index[needs_own_row]
    if zone := getattr(base.index, "tz", None):
        new_rows = new_rows.tz_convert(zone)
    index = base.index.append(new_rows).sort_values()

    rows = _next_rows(seconds(index), other_times)
    last_in_row = other.groupby(rows).last()
    added = last_in_row.reindex(range(len(index))).set_axis(index)
    return pd.concat([base.reindex(index), added], axis=1).rename_axis(base.index.name)


def _next_rows(row_times: Array, times: Array) -> np.ndarray:
    """The first row at or after each time."""
    return np.searchsorted(row_times, times - _SAME_MOMENT)


def _waits(row_times: Array, times: Array) -> Array:
    """From each time to the next row. After the last row, that is for ever."""
    return np.append(row_times, np.inf)[_next_rows(row_times, times)] - times
