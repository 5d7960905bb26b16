"""A sheet as series: groups of columns that share their times."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown_name
from . import dates, limits, numerals
from .layout import TIME_NAME, VALUE_NAME, Kind, Layout, kind_of, text_of
from .options import Findings, Options
from .quality import QUALITY_NAME, bad_rows
from .sheets import Sheet
from .table import find_column, name_key
from .timeline import Times, from_numbers, from_stamps, make_index
from .units import split_unit

RUN_NAME = re.compile(
    r"(?:run|batch|lot|charge|experiment|exp|trial|campaign|sheet|file)(?:[ _.-]*(?:id|no|nr|num"
    r"|number|name|#)\.?)?"
)
_TAG_NAME = re.compile(
    r"_?(?:tag|name|point|variable|signal|item|sensor|channel|parameter|field"
    r"|messstelle)(?:[ _]?(?:name|id))?"
)
_EVIDENCE_CELLS = 5000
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


class SheetReader:
    def __init__(self, sheet: Sheet, layout: Layout, options: Options, findings: Findings) -> None:
        self.layout, self.options, self.findings = layout, options, findings
        self.names = [name or f"column {i + 1}" for i, name in enumerate(layout.names)]
        numeric = [j for j, kind in enumerate(layout.kinds) if kind == Kind.NUMBER]
        rows = sheet.head[layout.start :: 1 + len(sheet.head) // 60]
        proved = numerals.evidence(row[j] for row in rows for j in numeric if j < len(row))[0]
        self.mark = options.decimal or (proved.pop() if len(proved) == 1 else None)
        self.cells = sheet.body(layout.start, len(self.names), self.mark or sheet.usual_decimal)
        if self.mark is None:
            columns = (
                self.cells[j] for j in numeric if not pd.api.types.is_numeric_dtype(self.cells[j])
            )
            proved, doubtful = numerals.evidence(
                cell for column in columns for cell in column.unique()[:_EVIDENCE_CELLS]
            )
            if len(proved) == 1 or (
                not proved and sheet.usual_decimal and "," not in (doubtful or "")
            ):
                self.mark = proved.pop() if proved else sheet.usual_decimal
            if self.mark == "," and sheet.usual_decimal:  # So a 1.234 may have been misread.
                self.cells = sheet.body(layout.start, len(self.names), self.mark)
        if self.mark == ",":
            findings.how["decimal mark"] = "comma"
        self.columns = [
            j for j, name in enumerate(layout.names) if name or self.cells[j].notna().any()
        ]

    def read(self) -> list[Series]:
        clocks = self._time_columns()
        if not clocks:
            return self._series("", None, self.columns)
        starts = [group[0] for group in clocks]
        rest = [j for j in self.columns if not any(j in group for group in clocks)]
        found = []
        for group, after in zip(clocks, [*starts[1:], np.inf]):
            own = [j for j in rest if j < after and (j > group[0] or group is clocks[0])]
            name = self.layout.names[group[-1]]
            keeps_name = name and not re.search(
                r"(?i)(?:^|[ _/])(?:ms|min|h|hr|hour|d|day|minute)s?$", name
            )
            found += self._series(name if keeps_name else "time", self._times(group), own)
        return found

    def _time_columns(self) -> list[list[int]]:
        """For each series, its time column, or its date and time-of-day columns."""
        kinds, keys = self.layout.kinds, [name_key(name) for name in self.names]
        stamped = [j for j in self.columns if kinds[j] == Kind.STAMP]
        # A capital T is a temperature.
        named = [
            j
            for j in self.columns
            if kinds[j] == Kind.NUMBER and TIME_NAME.fullmatch(keys[j]) and self.names[j] != "T"
        ]
        if self.options.time is not None:
            distinct = list(dict.fromkeys(self.names))
            if (name := find_column(distinct, self.options.time)) is None:
                raise unknown_name("column", self.options.time, distinct)
            chosen = [j for j in self.columns if self.names[j] == name]
            pairs = [
                [j, j + 1]
                for j in stamped
                if {j, j + 1} & set(chosen) and self._is_date_and_clock(j)
            ]
            return pairs or [[j] for j in chosen]
        groups: list[list[int]] = []
        for j in stamped or named or self._unnamed_time():
            if not groups or j not in groups[-1]:
                groups.append([j, j + 1] if self._is_date_and_clock(j) else [j])
        groups.sort(key=lambda group: len(groups) > 1 and not TIME_NAME.fullmatch(keys[group[0]]))
        ordered = sorted(groups)
        ends = [*(group[0] for group in ordered[1:]), self.columns[-1] + 1]
        sizes = [
            sum(group[-1] < j < end and not QUALITY_NAME.fullmatch(keys[j]) for j in self.columns)
            for group, end in zip(ordered, ends)
        ]
        alike = len({keys[group[0]] for group in groups}) == 1 and min(sizes, default=0) > 0
        return ordered if alike or set(sizes) == {1} else groups[:1]

    def _unnamed_time(self) -> list[int]:
        """Without a header, a first column that rises in even steps."""
        first = self.cells[self.columns[0]]
        if self.layout.names[self.columns[0]] or self.layout.header_row or len(first) < 5:
            return []
        steps = np.diff((self._numbers(self.columns[0]) or (np.zeros(2),))[0])
        usual = np.median(steps)
        return (
            self.columns[:1] if usual > 0 and np.mean(np.abs(steps / usual - 1) < 0.1) > 0.9 else []
        )

    def _is_date_and_clock(self, j: int) -> bool:
        kinds = self.layout.kinds
        if j + 1 not in self.columns or kinds[j + 1] not in (Kind.STAMP, Kind.NUMBER):
            return False
        if kinds[j + 1] == Kind.NUMBER:  # A fraction of a day.
            values = (
                self._numbers(j + 1) if TIME_NAME.fullmatch(name_key(self.names[j + 1])) else None
            )
            return bool(values and self.names[j + 1] != "T" and not (values[0] > 1).any())
        return (
            kinds[j] == Kind.STAMP
            and not np.isfinite(dates.parse(self.cells[j + 1].head(50), "dmy").day).any()
            and not np.nansum(dates.parse(self.cells[j].head(1), "dmy").clock)
        )

    def _numbers(self, j: int) -> tuple[np.ndarray, str | None] | None:
        return numerals.to_numbers(
            self.cells[j], self.names[j], self.mark, bool(self.options.decimal)
        )

    def _times(self, group: list[int]) -> Times:
        j, order, kinds = group[0], self.options.date_order, self.layout.kinds
        clock = None
        if len(group) == 2 and kinds[j] == kinds[j + 1] == Kind.STAMP:
            date = (
                self.cells[j].ffill().astype(str).str.replace(r"[ T]00:00(:00)?$", "", regex=True)
            )
            return from_stamps(dates.parse(date + " " + self.cells[j + 1].astype(str), order))
        if len(group) == 2:
            clock = (self._numbers(j + 1) or (np.zeros(1),))[0]
        if kinds[j] == Kind.STAMP:
            cells = self.cells[j]
            if self.options.time_unit == "min" or re.fullmatch(
                r"m+(in)?:s+(ec)?", self.layout.units[j] or ""
            ):
                cells = cells.astype(str).str.replace(
                    r"^(\d+:\d\d)$", r"\1.0", regex=True
                )  # mm:ss.0
            return from_stamps(
                dates.parse(cells, order), None if clock is None else clock * dates.DAY
            )
        if (found := self._numbers(j)) is None:
            raise InputError(
                f"column {self.names[j]!r} holds neither times nor numbers; name another with "
                f"--time."
            )
        values = found[0] if clock is None else found[0] + clock
        return from_numbers(values, self.names[j], self.layout.units[j] or found[1], self.options)

    def _series(self, name: str, times: Times | None, columns: list[int]) -> list[Series]:
        kept = self._data_rows(name, times, columns)
        tag, value = self._long_columns(columns) if times else (None, None)
        bad, columns = self._quality(columns, value)
        values = {}
        for j in columns if tag is None else [j for j in columns if j != tag]:
            label, twins = self.names[j], [i for i in columns if self.names[i] == self.names[j]]
            if len(twins) > 1:
                self.findings.warnings.append(
                    f"Several columns are called {label!r}, so they are numbered."
                )
                label += f" #{twins.index(j) + 1}"
            values[label] = self._column(j, label, bad.get(j), kept, clean=tag is None)
        series = Series(
            name,
            times and replace(times, seconds=times.seconds[kept]),
            pd.DataFrame(values, copy=False),
        )
        return (
            [series]
            if tag is None or value is None
            else self._by_tag(series, self.cells[tag][kept], self.names[value])
        )

    def _data_rows(self, name: str, times: Times | None, columns: list[int]) -> Any:
        """Leaves out blank rows, summaries and repeated headers."""
        if (
            times
            and np.isfinite(times.seconds).all()
            and (times.dated or not self._ends_in_summary())
        ):
            return slice(None)
        cells = self.cells[columns]
        filled, labelled = cells.notna().any(axis=1).to_numpy(), np.zeros(len(cells), bool)
        for j in self.columns:
            if not pd.api.types.is_numeric_dtype(self.cells[j]):
                words = [
                    c
                    for c in self.cells[j].dropna().unique()
                    if isinstance(c, str)
                    and (
                        _SUMMARY.match(c)
                        or c.startswith("# ")
                        or split_unit(text_of(c))[0] == self.names[j]
                    )
                ]
                labelled |= self.cells[j].isin(words).to_numpy()
        if times is None:
            return filled & ~labelled
        kept = np.isfinite(times.seconds)
        if not times.dated and self._ends_in_summary():  # An elapsed time can be summed too.
            kept[-5:] &= ~labelled[-5:]
        if kept.sum() < filled.sum() / 2:
            raise InputError(
                f"most cells of column {name!r} are not times; name another with --time."
            )
        if lost := int((filled & ~kept & ~labelled).sum()):
            self.findings.warnings.append(
                f"Left out {lost} rows that have no time in column {name!r}."
            )
        return kept

    def _ends_in_summary(self) -> bool:
        earlier, last = self.cells.iloc[-10:-5].to_numpy().ravel().tolist(), self.cells.iloc[-1]
        return any(
            isinstance(cell, str) and _SUMMARY.match(cell) and cell not in earlier for cell in last
        )

    def _long_columns(self, columns: list[int]) -> tuple[int | None, int | None]:
        keys, kinds = {j: name_key(self.names[j]) for j in columns}, self.layout.kinds
        tags = [j for j in columns if _TAG_NAME.fullmatch(keys[j])]
        values = [j for j in columns if VALUE_NAME.fullmatch(keys[j])]
        texts = [
            j
            for j in columns
            if kinds[j] == Kind.TEXT
            and not RUN_NAME.fullmatch(keys[j])
            and not QUALITY_NAME.fullmatch(keys[j])
        ]
        numbers = [
            j
            for j in columns
            if kinds[j] == Kind.NUMBER
            and not QUALITY_NAME.fullmatch(keys[j])
            and not RUN_NAME.fullmatch(keys[j])
        ]
        if tags and len(values) == 1:
            return tags[0], values[0]
        if (
            len(numbers) == 1
            and texts
            and (tags or values or not self.layout.header_row)
            and self.names[texts[0]] != self.options.run
        ):
            return (tags or texts)[0], numbers[0]
        return None, None

    def _quality(
        self, columns: list[int], value: int | None
    ) -> tuple[dict[int, np.ndarray], list[int]]:
        """The bad rows of each column, and the columns that are not quality codes."""
        matches = {j: QUALITY_NAME.fullmatch(name_key(self.names[j])) for j in columns}
        bad, kept = {}, list(columns)
        for j, match in matches.items():
            headless = value is not None and j > value and not self.layout.header_row
            if not (match or headless) or (self.names[j].lower() == "q" and value is None):
                continue
            rows = bad_rows(
                self.cells[j],
                self.names[j],
                self.options.good_quality,
                value is not None and not headless,
            )
            if rows is None:
                continue
            owners = [
                i
                for i in kept
                if i != j
                and match
                and match[1]
                and re.sub(r"[ _.:-]+(value|val|pv)$", "", name_key(self.names[i]))
                == re.sub(r"[ _.:-]+pv$", "", match[1])
            ]
            if (
                match
                and match[1]
                and not owners
                and value is None
                and "qual" not in name_key(self.names[j])
            ):
                continue  # Such as "pump status", which is about the pump.
            kept.remove(j)
            alone = sum(map(bool, matches.values())) == 1 and not (match and match[1])
            for i in (
                [value]
                if value is not None
                else owners or (kept if alone else [i for i in kept if i < j][-1:])
            ):
                bad[i] = rows
        return bad, kept

    def _column(self, j: int, name: str, bad: np.ndarray | None, rows: Any, clean: bool) -> Any:
        cells, kind = self.cells[j], self.layout.kinds[j]
        is_run = RUN_NAME.fullmatch(name_key(name)) or find_column([name], self.options.run or "")
        labels = (
            is_run
            and not pd.api.types.is_numeric_dtype(cells)
            and any(kind_of(c) != Kind.NUMBER for c in cells[rows].dropna().unique())
        )
        if kind == Kind.STAMP and name_key(name) == "arrived":
            return make_index(self._times([j]), name)[rows]
        found = None if labels or kind == Kind.STAMP else self._numbers(j)
        if found is None:
            codes, texts = pd.factorize(cells[rows])
            column = pd.Series(
                np.array([*(text_of(each) or None for each in texts), None], dtype=object)[codes]
            )
        else:
            values = found[0]
            if bad is not None:
                values[bad] = np.nan
            values = values[rows]
            if clean and not is_run:
                numerals.drop_sentinels(values)
            column = pd.Series(values, copy=False)
            if unit := self.layout.units[j] or found[1]:
                self._note_unit(name, unit)
        if is_run:  # Often given only on a batch's first row, or in a merged cell.
            column = column.ffill()
            return column.astype("int64") if found and (column % 1 == 0).all() else column
        return column

    def _note_unit(self, name: str, unit: str) -> None:
        if self.findings.units.setdefault(name, unit) != unit:
            raise InputError(
                f"{name!r} is in {self.findings.units[name]} in one place and in {unit} in "
                f"another; use one unit, or read the sheets one by one (--sheet)."
            )

    def _by_tag(self, series: Series, tags: pd.Series, value: str) -> list[Series]:
        unit_column = find_column(series.values.columns, "unit") or find_column(
            series.values.columns, "units"
        )
        run = next(
            (c for c in series.values if RUN_NAME.fullmatch(name_key(c)) or c == self.options.run),
            None,
        )
        codes, cells = pd.factorize(tags)
        spelling: dict[str, str] = {}
        names = [spelling.setdefault(name_key(text_of(cell)), text_of(cell)) for cell in cells]
        limits.check(len(spelling), limits.COLUMNS, "tags")
        self.findings.how["layout"], found = "one row for each tag and time", []
        for full, rows in series.values.groupby(
            np.array([*names, None], dtype=object)[codes], sort=False
        ).indices.items():
            own, (name, unit) = series.take(rows), split_unit(str(full))
            for each in (
                own.values[unit_column].dropna().unique() if unit_column else [unit] if unit else []
            ):
                self._note_unit(name, str(each))
            values = pd.to_numeric(own.values[value], errors="coerce").to_numpy(float, copy=True)
            numerals.drop_sentinels(values)
            found.append(
                replace(
                    own,
                    values=pd.DataFrame({**({run: own.values[run]} if run else {}), name: values}),
                )
            )
        return found
