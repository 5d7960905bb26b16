"""The tables of a file that are logs. The others are passed over by name."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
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
from ..series.series import Series, read_series
from ..table import find_column, name_key

_FEWEST_TIMES = 3  # Notes and summaries have no time column, or hardly any rows.


@dataclass
class Table:
    section: Section
    name: str
    series: list[Series] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    numbers: int = 0  # Counted only if it cannot be read.
    problem: InputError | None = None

    @property
    def count_times(self) -> int:
        """Up to the few that make a log."""
        times = [each.times.seconds for each in self.series if each.times]
        return max((min(len(np.unique(each[:10_000])), _FEWEST_TIMES) for each in times), default=0)

    @property
    def size(self) -> int:
        return self.numbers or self.findings.account.found.total()

    def rename(self, old: str, new: str) -> None:
        for each in self.series:
            each.values = each.values.rename(columns={old: new})
        if old in self.findings.units:
            self.findings.units[new] = self.findings.units.pop(old)
        self.findings.account.rename(old, new)


def read_tables(path: Path, options: Options, findings: Findings) -> list[Table]:
    tables, without_table = [], []
    sheets = open_sheets(path, options, findings)
    if options.header_row is None:
        sheets = [each.upright() for each in sheets]
    for sheet in sheets:
        own = _tables_of(sheet, options, is_one_of_several=len(sheets) > 1)
        without_table += [sheet.name] * (not own)
        tables += own
    logs = _logs_among(tables)
    _name_apart(logs)
    for table in tables:
        if any(table is log for log in logs):
            findings.add(table.findings)
        else:
            findings.account.pass_over(table.name, table.size, _why_not(table, logs))
            without_table += [table.name] * (not table.size)
    if without_table:
        findings.how["passed over"] = f"{quoted(without_table)}, with no table of numbers"
    rows = (str(table.section.header_row or "none") for table in logs)
    findings.how["header row"] = ", ".join(dict.fromkeys(rows))
    if sheets[0].name:
        findings.how["sheet"] = ", ".join(dict.fromkeys(each.section.sheet.name for each in logs))
    return logs


def _tables_of(sheet: Sheet, options: Options, is_one_of_several: bool) -> list[Table]:
    if (first := first_section(sheet, options.header_row)) is None:
        return []
    whole, columns = Table(first, sheet.name), None
    with suppress(InputError):  # A wider table may follow. If none does, this is raised again.
        columns = read_columns(first, options, whole.findings)
    # Looking for headers line by line is slow, and the columns show whether there can be any.
    sections = [first] if columns and _are_all_data(columns) else cut_at_headers(first)
    if columns and len(sections) == 1 and first.spans[0].stop == END:
        _read(whole, columns, options)
        return [whole]
    tables = []
    for section in sections:
        place = f"table at row {section.header_row or section.spans[0].start + 1}"
        name = f"{sheet.name}, {place}" if is_one_of_several else place
        table = Table(section, name if len(sections) > 1 else sheet.name)
        if options.header_row is not None and section is not first:
            table.problem = InputError("it has another header than that of --header-row.")
        _read(table, read_columns(section, options, table.findings), options)
        tables.append(table)
    return tables


def _are_all_data(table: Columns) -> bool:
    """A header puts words among the numbers, or else it leaves a row with no time and no number."""
    numeric = [each for each in table.columns if each.kind == Kind.NUMBER]
    key = next((each for each in table.columns if each.kind == Kind.STAMP), None)
    if not numeric or not all(each.is_parsed for each in numeric):
        return False
    return not (key or numeric[0]).cells.hasnans


def _read(table: Table, columns: Columns, options: Options) -> None:
    """A table with dates must be read, or the file is refused. Any other may be mere notes."""
    layout = table.section.layout
    table.problem = table.problem or _missing_column(layout.header.names, options)
    if table.problem is None:
        try:
            found = read_series(columns, options, table.findings)
            table.series = [each for each in found if each.values.size]
        except InputError as error:
            if Kind.STAMP in layout.kinds and len(columns.columns[0].cells) > 4 * _FEWEST_TIMES:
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
    read = [each for each in tables if each.series]
    failed = [each for each in tables if each.problem]
    if not read:
        problem = max(failed, key=lambda each: each.size).problem if failed else None
        raise problem or InputError("it holds no table of numbers; check the file.")
    read = [each for each in read if each.size] or read
    timed = [each for each in read if each.count_times]
    most = max((each.count_times for each in timed), default=0)
    names = [each.section.layout.header.names for each in timed if each.count_times == most]
    # A short batch is still one if it has the columns of the others.
    logs = [t for t in timed if t.count_times == most or t.section.layout.header.names in names]
    if logs and (most == _FEWEST_TIMES or max(read, key=lambda each: each.size).count_times):
        chosen = logs
    else:
        chosen = [each for each in read if not each.count_times]
    for table in failed:
        if table.problem and table.section.layout.header.names in names:
            raise table.problem
    return chosen


def _name_apart(logs: list[Table]) -> None:
    """Where tables of the same time have different signals under one name, it gets the table's."""
    names = [{name for each in table.series for name in each.values} for table in logs]
    shared = {name for name, count in Counter(chain(*names)).items() if count > 1}
    if not shared or not all(
        table.series[0].times and table.series[0].times.dated for table in logs
    ):
        return
    spans = [(t.seconds.min(), t.seconds.max()) for table in logs if (t := table.series[0].times)]
    if max(first for first, _ in spans) >= min(last for _, last in spans):
        return
    every = set.union(*names)
    are_values = len(every) == 1 and all(VALUE_NAME.fullmatch(name_key(name)) for name in every)
    are_extras = (
        len(shared) <= len(every) / 2 and len({id(each.section.sheet) for each in logs}) == 1
    )
    for table in logs if are_values or are_extras else []:
        for name in shared:
            table.rename(name, table.name if are_values else f"{name}, {table.name}")


def _why_not(table: Table, logs: list[Table]) -> Cause:
    is_alone = all(table.section.sheet is not log.section.sheet for log in logs)
    what, flag = ("sheet", "--sheet") if is_alone else ("table", "--header-row")
    if table.problem:
        reason = str(table.problem).rstrip(".")
        return Cause(f"this {what} was passed over, since {reason[0].lower()}{reason[1:]}")
    lacks = "hardly any rows" if table.count_times else "no time column"
    return Cause(f"this {what} has {lacks}, so it was passed over; to read it, give {flag}")
