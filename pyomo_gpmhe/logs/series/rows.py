"""Which rows of a table are data, and why the others are not."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ..account import Cause
from ..cells.days import DAY
from ..cells.kinds import text_of
from ..cells.timeline import Times, make_index
from ..layout.columns import Column
from ..names import SUMMARY
from ..table import name_key
from ..units import split_unit

_LABELLED = Cause("in summaries, comments or repeated headers", is_routine=True)
_SUMMARY_ROWS = 5  # At the end of a table.
_YEAR = 365 * DAY
# Times that are a year or more from the rest are stray if they are few, and also far away.
_STRAY_TIMES = 2  # So many are few,
_STRAY_SHARE = 0.05  # and so is this share of the rest.
_STRAY_SPANS = 30  # Far is so many times as long as the rest last.
_UNSET_CLOCKS_END = 11 * _YEAR  # A clock that has not been set starts before 1981,
_UNSET_CLOCK_GAP = 10 * _YEAR  # and for such times this is far enough.


@dataclass
class Rows:
    kept: np.ndarray | slice  # A mask, or a slice of them all.
    left_out: dict[Cause, np.ndarray]

    def take(self, rows: np.ndarray) -> "Rows":
        kept = self.kept if isinstance(self.kept, slice) else self.kept[rows]
        return Rows(kept, {cause: mask[rows] for cause, mask in self.left_out.items()})

    def without(self, mask: np.ndarray, cause: Cause) -> "Rows":
        """Leaves out the rows of the mask too. Those that were left out keep their cause."""
        kept = np.zeros(len(mask), bool)
        kept[self.kept] = True
        if not (mask & kept).any():
            return self
        return Rows(kept & ~mask, self.left_out | {cause: mask & kept})


def data_rows(clock: list[Column], times: Times | None, columns: list[Column]) -> Rows:
    """`clock` has the columns that the times were read from, and `columns` the others."""
    rows = _rows_with_times(clock, times, columns)
    if times and times.dated:
        return _without_strays(rows, times)
    return rows


def _rows_with_times(clock: list[Column], times: Times | None, columns: list[Column]) -> Rows:
    # An elapsed time can be summed like any other column, so having one proves nothing.
    is_dated = times is not None and times.dated
    has_summary = not is_dated and any(_ends_in_summary(each.cells) for each in columns)
    if times and np.isfinite(times.seconds).all() and not has_summary:
        return Rows(slice(None), {})

    is_filled = np.any([each.cells.notna() for each in columns], axis=0)
    is_labelled = np.any([_is_label(each) for each in clock + columns], axis=0)
    looks_like_data = is_filled & ~is_labelled
    if times is None or not clock:
        rows = Rows(looks_like_data, {_LABELLED: is_labelled})
        if times:
            return rows.without(np.isnan(times.seconds), Cause("in rows with no time"))
        return rows

    kept = np.isfinite(times.seconds)
    if has_summary:
        kept[-_SUMMARY_ROWS:] &= ~is_labelled[-_SUMMARY_ROWS:]
    if kept.sum() < looks_like_data.sum() / 2:
        raise InputError(
            f"most cells of column {clock[0].name!r} are not times; name another with "
            "--time, or if only the first row has its time, give --sample-time."
        )
    _refuse_changed_header(clock[0], columns, ~kept)
    timeless = Cause(f"in rows that have no time in column {clock[0].name!r}")
    return Rows(kept, {_LABELLED: ~kept & is_labelled, timeless: ~kept & ~is_labelled})


def _refuse_changed_header(time: Column, columns: list[Column], is_timeless: np.ndarray) -> None:
    """Names that are numbers do not look like a header, but the time's name gives them away."""
    if time.is_parsed:
        return
    for i in np.flatnonzero(is_timeless & _is_title(time)):
        for column in columns:
            cell = column.cells.iloc[i]
            name = "" if pd.isna(cell) else name_key(split_unit(text_of(cell)).name)
            if name not in name_key(column.title):
                raise InputError(
                    f"a second header has {text_of(cell)!r} where the first has {column.name!r}; "
                    "put each table in its own file or sheet."
                )


def _ends_in_summary(cells: pd.Series) -> bool:
    """Whether the last cell is a word like "Total", and the cells just above are not the same."""
    if cells.empty:
        return False
    *earlier, last = cells.iloc[-2 * _SUMMARY_ROWS :].tolist()
    return isinstance(last, str) and bool(SUMMARY.match(last)) and last not in earlier


def _words(column: Column) -> list[str]:
    if column.is_parsed:
        return []
    distinct = column.cells.dropna().unique()
    return [cell for cell in distinct if isinstance(cell, str) and not cell[:1].isdigit()]


def _is_title(column: Column) -> np.ndarray:
    """Whether each cell repeats the column's name."""
    titles = [word for word in _words(column) if split_unit(word).name.strip() == column.name]
    return column.cells.isin(titles).to_numpy()


def _is_label(column: Column) -> np.ndarray:
    """Whether each cell marks its row as a summary, a comment or a header."""
    marks = [word for word in _words(column) if SUMMARY.match(word) or word.startswith("# ")]
    return column.cells.isin(marks).to_numpy() | _is_title(column)


def _without_strays(rows: Rows, times: Times) -> Rows:
    is_stray = _is_stray(times.seconds)
    if not is_stray.any():
        return rows
    moments = make_index(replace(times, seconds=np.unique(times.seconds[is_stray])), "")
    shown = " and ".join(map(str, moments[:2]))
    if len(moments) > 2:
        shown += " and others"
    return rows.without(is_stray, Cause(f"at a stray time, far from the rest ({shown})"))


def _is_stray(seconds: Array) -> np.ndarray:
    """Like the 1970 of a clock that is not yet set, or a year with a typing error."""
    known = seconds[np.isfinite(seconds)]
    if not len(known) or np.ptp(known) < _YEAR:
        return np.zeros(len(seconds), bool)

    distinct = np.unique(known)
    after_gaps = np.flatnonzero(np.diff(distinct) >= _YEAR) + 1
    stretches = np.split(distinct, after_gaps)
    main = max(reversed(stretches), key=len)  # Of equally long ones, the latest.
    few = max(_STRAY_TIMES, _STRAY_SHARE * len(main))

    strays = []
    for stretch in stretches:
        distance = max(main[0] - stretch[-1], stretch[0] - main[-1])
        is_few = len(stretch) < len(main) and len(stretch) <= few
        is_far = distance > _STRAY_SPANS * np.ptp(main)
        is_unset = stretch[-1] < _UNSET_CLOCKS_END and distance > _UNSET_CLOCK_GAP
        if is_few and (is_far or is_unset):
            strays += list(stretch)
    return np.isin(seconds, strays)
