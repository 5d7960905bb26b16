"""`read_log`: a file as a tidy table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._files import PathLike
from ..errors import InputError, quoted, unknown_name, warn
from .alignment import aligned
from .columns import read_columns
from .history import is_database, read_history
from .layout import Layout, find_layout
from .options import Findings, Options
from .ordering import find_run_column, in_order
from .series import Series, read_series
from .sheets import open_sheets
from .table import find_column, name_key, seconds
from .timeline import make_index


def read_log(
    path: PathLike,
    *,
    time: str | None = None,
    run: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    time_unit: str | None = None,
    sample_time: float | None = None,
    fill: str | None = None,
    good_quality: str | None = None,
    resample: bool = True,
) -> pd.DataFrame:
    """A spreadsheet or historian export as a DataFrame indexed by time, with NaN if missing.

    The keywords are needed only for an ambiguous file, and the error then names the flag:
    `--date-order` is `date_order`. docs/logs.md describes them. `attrs["units"]` has the units.
    For lab results give `resample=False`, which keeps each value at its own time.
    """
    given = dict(locals())
    del given["path"]
    options, findings = Options(**given), Findings()
    try:
        log = _read(Path(path), options, findings)
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror}); check the path, and close it in Excel."
        ) from error
    except MemoryError as error:
        raise InputError(
            f"Cannot read {path}: memory ran out; split it, or export less."
        ) from error
    except InputError as error:
        raise InputError(f"Cannot read {path}: {str(error)[0].lower()}{str(error)[1:]}") from error
    if fill:
        findings.how["filled"] = "each tag's value holds until its next"
    missing = {
        name: int(count)
        for name, count in log.isna().sum().items()
        if count and log[name].dtype == float
    }
    if missing:
        counts = [f"{count:,} of {name!r}" for name, count in missing.items()]
        more = f", and more in {len(counts) - 8} other columns" if len(counts) > 8 else ""
        findings.warnings.append(
            f"Values are missing (empty, an error, or of bad quality): "
            f"{', '.join(counts[:8])}{more}."
        )
    for message in dict.fromkeys(findings.warnings + _on_clock_jumps(log.index)):
        warn(f"{path}: {message}")
    units = {name: unit for name, unit in findings.units.items() if name in log}
    log.attrs |= {"source": str(path), "units": units, "read": findings.how}
    return log


def _read(path: Path, options: Options, findings: Findings) -> pd.DataFrame:
    if is_database(path):
        log, findings.units = read_history(path)
        return log
    tables, problems = {}, []
    for sheet in open_sheets(path, options, findings):
        layout = find_layout(sheet.head, options.header_row, sheet.is_split_at_spaces)
        if layout is None:
            continue
        if (
            options.time
            and sheet.name
            and find_column(dict.fromkeys(layout.header.names), options.time) is None
        ):
            problems.append(unknown_name("column", options.time, layout.header.names))
            continue
        _note_header_guess(layout, findings)
        group = read_series(read_columns(sheet, layout, options, findings), options, findings)
        if group := [each for each in group if each.values.size]:
            tables[sheet.name] = (
                group,
                "none" if layout.header.row is None else str(layout.header.row + 1),
            )
    if not tables:
        raise (
            problems[0] if problems else InputError("it holds no table of numbers; check the file.")
        )
    # Notes and summaries have no time column, or hardly any rows.
    longest = max(len(group[0].values) for group, _ in tables.values())
    timed = {
        name: each
        for name, each in tables.items()
        if each[0][0].times and len(each[0][0].values) >= min(3, longest)
    }
    groups = {name: group for name, (group, _) in (timed or tables).items()}
    findings.how["header row"] = ", ".join(dict.fromkeys(tables[name][1] for name in groups))
    if any(groups):
        findings.how["sheet"] = ", ".join(groups)
    return (
        _join_sheets(groups, options, findings)
        if len(groups) > 1
        else _table(next(iter(groups.values())), options, findings)
    )


def _note_header_guess(layout: Layout, findings: Findings) -> None:
    row, rival = layout.header.row, layout.header.rival
    if rival is not None:
        taken = "no row" if row is None else f"row {row + 1}"
        findings.warnings.append(
            f"The names were taken from {taken}; if row {rival + 1} has them, give --header-row "
            f"{rival + 1}."
        )


def _join_sheets(
    groups: dict[str, list[Series]], options: Options, findings: Findings
) -> pd.DataFrame:
    """Sheets are batches if they have the same columns, and tags if they have different ones."""
    keys = [{name_key(name) for each in group for name in each.values} for group in groups.values()]
    shared, every = set.intersection(*keys), set.union(*keys)
    unclear = InputError(
        f"the sheets {quoted(groups)} hold different tables; choose one with --sheet."
    )
    if len(every) == sum(map(len, keys)) and all(group[0].times for group in groups.values()):
        return _table([each for group in groups.values() for each in group], options, findings)
    if len(shared) <= len(every) / 2:
        raise unclear
    own = replace(options, run=None) if name_key(options.run) == "sheet" else options
    logs, spelling = [], dict[str, str]()
    for name, group in groups.items():
        log = _table(group, own, findings)
        run = log.attrs.get("run")
        log = log.rename(columns=lambda column: spelling.setdefault(name_key(column), column))
        log.insert(
            0, "sheet", f"{name}: " + log[run].astype(str) if run else name, allow_duplicates=True
        )
        logs.append(log)
    if len({(log.index.dtype.kind, bool(getattr(log.index, "tz", 0))) for log in logs}) > 1 or any(
        log.columns.has_duplicates for log in logs
    ):
        raise unclear
    if zone := getattr(logs[0].index, "tz", None):
        logs = [log.tz_convert(zone) for log in logs]
    joined = pd.concat(logs).rename_axis(logs[0].index.name)
    steps = np.diff(seconds(joined.index))
    runs_on = (steps > 0).all() and steps[
        np.cumsum([len(log) for log in logs[:-1]]) - 1
    ].max() < 1.5 * np.median(steps)
    joined.attrs = {"run": own.run} if own.run and runs_on else {} if runs_on else {"run": "sheet"}
    return joined


def _table(group: list[Series], options: Options, findings: Findings) -> pd.DataFrame:
    first = group[0]
    run = find_column(first.values.columns, options.run) if options.run else None
    if options.run and run is None:
        raise unknown_name("column", options.run, first.values.columns)
    if first.times is None:
        log = first.values
        if options.sample_time:
            log = log.set_axis(
                pd.Index(np.arange(len(log)) * float(options.sample_time), name="time")
            )
    elif (run := run or find_run_column(first)) is None:
        log = _one_run(group, options, findings)
    else:
        if not all(run in each.values for each in group) or first.values[run].isna().any():
            raise InputError(f"some rows have no value in column {run!r}; give every row its run.")
        rows = [each.values.groupby(run, sort=False).indices for each in group]
        logs = []
        for label in pd.unique(pd.concat([each.values[run] for each in group])):
            parts = [each.take(own[label]) for each, own in zip(group, rows) if label in own]
            logs.append(
                _one_run(
                    [replace(each, values=each.values.drop(columns=run)) for each in parts],
                    options,
                    findings,
                )
            )
            logs[-1].insert(min(first.values.columns.get_loc(run), logs[-1].shape[1]), run, label)
        log = pd.concat(logs)
    log.attrs = {"run": run} if run else {}
    return log


def _one_run(group: list[Series], options: Options, findings: Findings) -> pd.DataFrame:
    series = aligned([in_order(each, options, findings) for each in group], options, findings)
    assert series.times is not None
    values = series.values.ffill() if options.fill and len(group) == 1 else series.values
    return values.set_axis(make_index(series.times, series.name))


def _on_clock_jumps(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return []
    times = np.sort(seconds(index))
    steps, found = np.diff(times), []
    if steps.max() > 5 * 365 * 86400:
        found.append(
            f"Times run from {index.min()} to {index.max()}, with years between rows; look for a "
            f"stray date."
        )
    for moment in pd.to_datetime(
        times[1:][np.abs(steps - np.median(steps) - 3600) < 1][:50], unit="s"
    ):
        if (
            not index.tz
            and moment.weekday() == 6
            and moment.hour < 5
            and moment.month in (3, 9, 10)
        ):
            found.append(
                f"An hour is skipped before {moment}; if the clocks changed, give --timezone."
            )
    return found
