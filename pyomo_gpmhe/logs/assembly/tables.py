"""The tables of a file that are logs. The others are passed over by name."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError, name_list, quoted, unknown_name
from ..account import Cause
from ..cells.kinds import Kind
from ..files.opening import open_sheets
from ..files.sheets import END, Sheet
from ..layout.columns import Columns, read_columns
from ..layout.sections import Section, cut_at_headers, first_section
from ..names import VALUE_NAME
from ..options import Findings, Options
from ..series.series import Series, column_names, read_series
from ..table import find_column, name_key

_FEWEST_TIMES = 3  # Notes and summaries have no time column, or hardly any rows.
_COUNTED_ROWS = 10_000  # In which those few times are looked for.
_LONGEST_NOTES = 4 * _FEWEST_TIMES  # Rows. A longer table with dates is meant as a log.


@dataclass
class Table:
    section: Section
    name: str
    series: list[Series] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    numbers: int = 0  # Counted only if it cannot be read.
    problem: InputError | None = None

    @property
    def names(self) -> list[str]:
        """As its header has them."""
        return self.section.layout.header.names

    @property
    def header_row_text(self) -> str:
        return str(self.section.header_row or "none")

    @property
    def time_count(self) -> int:
        """How many different times it has, up to the few that make a log."""
        counts = [
            len(np.unique(each.seconds[:_COUNTED_ROWS])) for each in self.series if each.times
        ]
        return min(max(counts, default=0), _FEWEST_TIMES)

    @property
    def size(self) -> int:
        """How many numbers it has."""
        return self.numbers or self.findings.account.found.total()

    def rename(self, old: str, new: str) -> None:
        for each in self.series:
            each.values = each.values.rename(columns={old: new})
        if old in self.findings.units:
            self.findings.units[new] = self.findings.units.pop(old)
        self.findings.account.rename(old, new)


def read_tables(path: Path, options: Options, findings: Findings) -> list[Table]:
    sheets = open_sheets(path, options, findings)
    if options.header_row is None:
        sheets = [each.upright() for each in sheets]

    tables, without_numbers = [], []
    for sheet in sheets:
        own_tables = _tables_of(sheet, options, is_one_of_several=len(sheets) > 1)
        tables += own_tables
        if not own_tables:
            without_numbers.append(sheet.name)
    logs = _logs_among(tables)
    _name_apart(logs)

    for table in tables:
        if any(table is log for log in logs):
            findings.add(table.findings)
        else:
            findings.account.pass_over(table.name, table.size, _why_passed_over(table, logs))
            if not table.size:
                without_numbers.append(table.name)
    if without_numbers:
        findings.how["passed over"] = f"{quoted(without_numbers)}, with no table of numbers"
    findings.how["header row"] = _each_once(log.header_row_text for log in logs)
    if sheets[0].name:
        findings.how["sheet"] = _each_once(log.section.sheet.name for log in logs)
    return logs


def _each_once(texts: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(texts))


def _tables_of(sheet: Sheet, options: Options, is_one_of_several: bool) -> list[Table]:
    first = first_section(sheet, options.header_row)
    if first is None:
        return []
    whole = Table(first, sheet.name)
    columns = None
    with suppress(InputError):  # A wider table may follow. If none does, this is raised again.
        columns = read_columns(first, options, whole.findings)

    # Looking for headers line by line is slow, and the columns show whether there can be any.
    sections = [first] if columns and _are_all_data(columns) else cut_at_headers(first)
    is_uncut = len(sections) == 1 and first.spans[0].stop == END
    if columns and is_uncut:
        _read(whole, columns, options)
        return [whole]

    tables = []
    for section in sections:
        name = sheet.name if len(sections) == 1 else _name_by_place(section, is_one_of_several)
        table = Table(section, name)
        if options.header_row is not None and section is not first:
            table.problem = InputError("it has another header than that of --header-row.")
        _read(table, read_columns(section, options, table.findings), options)
        tables.append(table)
    return tables


def _name_by_place(section: Section, with_sheet: bool) -> str:
    row = section.header_row or section.spans[0].start + 1
    place = f"table at row {row}"
    return f"{section.sheet.name}, {place}" if with_sheet else place


def _are_all_data(table: Columns) -> bool:
    """A header puts words among the numbers, or else it leaves a row with no time and no number."""
    numeric = [each for each in table.columns if each.kind == Kind.NUMBER]
    if not numeric or not all(each.is_parsed for each in numeric):
        return False
    stamps = [each for each in table.columns if each.kind == Kind.STAMP]
    key = stamps[0] if stamps else numeric[0]
    return not key.cells.hasnans


def _read(table: Table, columns: Columns, options: Options) -> None:
    """Fills in the table's series, or its problem.

    A table with dates must be read, or the file is refused. Any other may be mere notes.
    """
    table.problem = table.problem or _missing_column(table.names, options)
    if table.problem is None:
        try:
            found = read_series(columns, options, table.findings)
            table.series = [each for each in found if each.values.size]
        except InputError as error:
            has_stamps = Kind.STAMP in table.section.layout.kinds
            if has_stamps and len(columns.columns[0].cells) > _LONGEST_NOTES:
                raise
            table.problem = error

    if table.problem:
        table.numbers = sum(each.count_numbers() for each in columns.columns)
    else:
        table.section.account_for_preambles(table.findings.account)
        _note_header_guess(table.section, table.findings)


def _missing_column(titles: list[str], options: Options) -> InputError | None:
    names = dict.fromkeys(title or f"column {j + 1}" for j, title in enumerate(titles))
    for name in name_list(options.time) + name_list(options.tag) + name_list(options.value):
        if find_column(names, name) is None:
            return unknown_name("column", name, filter(None, titles))
    return None


def _note_header_guess(section: Section, findings: Findings) -> None:
    if (rival := section.layout.header.rival) is not None:
        taken = f"row {section.header_row}" if section.header_row else "no row"
        other = section.top + rival + 1
        findings.warnings.append(
            f"The names were taken from {taken}; if row {other} has them, give "
            f"--header-row {other}."
        )


def _logs_among(tables: list[Table]) -> list[Table]:
    """Those with the most times, or else those that have none."""
    read = [each for each in tables if each.series]
    failed = [each for each in tables if each.problem]
    if not read:
        problem = max(failed, key=lambda each: each.size).problem if failed else None
        raise problem or InputError("it holds no table of numbers; check the file.")
    if any(each.size for each in read):
        read = [each for each in read if each.size]

    # A table is a log if it has the header of one with the most times, as a short batch does.
    timed = [each for each in read if each.time_count]
    most_times = max((each.time_count for each in timed), default=0)
    log_headers = [each.names for each in timed if each.time_count == most_times]
    for table in failed:
        if table.problem and table.names in log_headers:
            raise table.problem

    largest = max(read, key=lambda each: each.size)
    if most_times == _FEWEST_TIMES or largest.time_count:
        return [each for each in timed if each.names in log_headers]
    return [each for each in read if not each.time_count]


def _name_apart(logs: list[Table]) -> None:
    """Where tables of the same time have different signals under one name, it gets the table's."""
    tables_with_name = Counter[str]()
    for table in logs:
        tables_with_name.update(set(column_names(table.series)))
    shared = {name for name, count in tables_with_name.items() if count > 1}
    if not shared or not _overlap_in_time(logs):
        return

    # Either each table is one tag, with a column like "Value", or the tags have a few extras.
    names = list(tables_with_name)
    are_values = len(names) == 1 and VALUE_NAME.fullmatch(name_key(names[0]))
    in_one_sheet = all(table.section.sheet is logs[0].section.sheet for table in logs)
    are_extras = in_one_sheet and len(shared) <= len(names) / 2
    if are_values or are_extras:
        for table in logs:
            for name in shared:
                table.rename(name, table.name if are_values else f"{name}, {table.name}")


def _overlap_in_time(logs: list[Table]) -> bool:
    """Whether all have dates, and each starts before any ends."""
    firsts = [table.series[0] for table in logs]
    if not all(each.is_dated for each in firsts):
        return False
    latest_start = max(each.seconds.min() for each in firsts)
    earliest_end = min(each.seconds.max() for each in firsts)
    return bool(latest_start < earliest_end)


def _why_passed_over(table: Table, logs: list[Table]) -> Cause:
    is_whole_sheet = all(table.section.sheet is not log.section.sheet for log in logs)
    what, flag = ("sheet", "--sheet") if is_whole_sheet else ("table", "--header-row")
    if table.problem:
        reason = str(table.problem).rstrip(".")
        return Cause(f"this {what} was passed over, since {reason[0].lower()}{reason[1:]}")
    lacks = "hardly any rows" if table.time_count else "no time column"
    return Cause(f"this {what} has {lacks}, so it was passed over; to read it, give {flag}")
