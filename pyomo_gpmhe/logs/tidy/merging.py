"""Files with the same columns are runs. Those with other columns, at the same times, join them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..._compiled import Array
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


def merged(logs: Sequence[pd.DataFrame], run: str | None = None) -> list[pd.DataFrame]:
    """One log for each group of files that belong together, in the order given."""
    kinds = _by_columns(logs)
    if len(kinds) <= 1:
        return list(logs)
    kinds.sort(key=lambda kind: (-len(kind), -len(kind[0])))
    groups = [[log] for log in kinds[0]]
    for kind in kinds[1:]:
        earlier = list(groups)
        for log in kind:
            hosts = _hosts(log, earlier)
            for group in hosts:
                group.append(log if len(hosts) == 1 else _during(log, group[0]))
            groups += [] if hosts else [[log]]
    position = {id(log): i for i, log in enumerate(logs)}
    groups.sort(key=lambda group: position[id(group[0])])
    return [_joined(group, run) if len(group) > 1 else group[0] for group in groups]


def span(log: pd.DataFrame) -> tuple[float, float]:
    times = seconds(log.index)
    return times.min(initial=np.inf), times.max(initial=-np.inf)


def overlap(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    if is_row_numbers(a.index) or is_row_numbers(b.index):
        return False
    (a_start, a_end), (b_start, b_end) = span(a), span(b)
    return keep_time_alike([a.index, b.index]) and max(a_start, b_start) < min(a_end, b_end)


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
        for theirs, members in kinds:
            if len(names & theirs) > min(len(names), len(theirs)) / 2:
                members.append(log)
                break
        else:
            kinds.append((names, [log]))
    return [members for _, members in kinds]


def _hosts(log: pd.DataFrame, groups: list[list[pd.DataFrame]]) -> list[list[pd.DataFrame]]:
    """One group, or several that follow each other. Of those side by side, the folder decides."""
    hosts = [group for group in groups if overlap(log, group[0])]
    if not any(overlap(hosts[0][0], other[0]) for other in hosts[1:]):
        return hosts
    neighbours = [group for group in hosts if in_one_folder(log, group[0])]
    if len(neighbours) != 1:
        raise InputError(
            f"{source_of(log)} shares its times with {quoted(source_of(g[0]) for g in hosts)}, so "
            "it is unclear which run it belongs to; put each run's files in a folder of their own."
        )
    return neighbours


def _during(log: pd.DataFrame, host: pd.DataFrame) -> pd.DataFrame:
    (start, end), times = span(host), seconds(log.index)
    return log[(times >= start) & (times <= end)]


def _joined(group: list[pd.DataFrame], run: str | None) -> pd.DataFrame:
    """The file that names the runs, or else the densest, gives the rows."""
    labels = [_label_column(log, run) for log in group]
    order = sorted(range(len(group)), key=lambda i: (labels[i] is None, -len(group[i])))
    joined, label = group[order[0]], labels[order[0]]
    for other, own_label in ((group[i], labels[i]) for i in order[1:]):
        twice = [name for name in other if find_column(joined.columns, name) is not None]
        if doubled := [name for name in twice if name != own_label]:
            warn(
                f"{quoted(doubled)} of {source_of(other)} is in another file too, and is left out."
            )
        parts = []
        for rows in run_rows(joined, label):
            base, addition = joined.iloc[rows], other
            if own_label is not None:
                addition = other[other[own_label].map(text_of) == text_of(base[label].iloc[0])]
            elif label is not None:
                addition = _during(other, base)
            part = _with_columns(base, addition.drop(columns=twice))
            parts.append(part if label is None else part.assign(**{label: base[label].iloc[0]}))
        joined = pd.concat(parts)
    joined.attrs = {
        "source": " + ".join(dict.fromkeys(map(source_of, group))),
        "files": [source_of(log) for log in group],
        "units": {k: v for i in order[::-1] for k, v in group[i].attrs.get("units", {}).items()},
        "run": label,
        # How many rows each column could have filled, which tells a slow tag from a lab's values.
        "own rows": {name: len(group[i]) for i in order[::-1] for name in group[i]},
    }
    return joined


def _label_column(log: pd.DataFrame, run: str | None) -> str | None:
    return run_column(log, None) if run is None else find_column(log.columns, run)


def _with_columns(base: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Each of the other's values goes to the first row at or after it, so no row sees ahead."""
    ours, theirs = run_times(base.index, source_of(base)), run_times(other.index, source_of(other))
    alone = _waits(ours, theirs) > _LONGEST_WAIT * (
        typical_step(np.diff(ours)) if len(ours) > 1 else 0
    )
    extra = other.index[alone]
    zone = getattr(base.index, "tz", None)
    index = base.index.append(extra.tz_convert(zone) if zone else extra).sort_values()
    rows = np.searchsorted(seconds(index), theirs - _SAME_MOMENT)
    added = other.groupby(rows).last().reindex(range(len(index))).set_axis(index)
    return pd.concat([base.reindex(index), added], axis=1).rename_axis(base.index.name)


def _waits(rows: Array, times: Array) -> Array:
    """From each time to the next row."""
    return np.r_[rows, np.inf][np.searchsorted(rows, times - _SAME_MOMENT)] - times
