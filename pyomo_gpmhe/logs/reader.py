"""`read_log`: a file as a tidy table."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._files import PathLike
from .._keywords import keywords_of
from .._types import Argument
from ..errors import InputError, warn
from ..store.format import is_database
from .account import EMPTY
from .assembly.joining import joined
from .assembly.tables import read_tables
from .cells.days import DAY
from .cells.time_of_day import HOUR
from .cells.zones import is_skipped
from .history import read_history
from .options import Findings, Options
from .table import seconds

_LONGEST_GAP = 5 * 365 * DAY  # A longer one between two rows suggests a stray date.
_MOST_JUMPS_CHECKED = 200  # Each is looked up in every time zone.


@keywords_of(Options)
def read_log(path: PathLike, **keywords: Argument) -> pd.DataFrame:
    """Reads a spreadsheet or a historian's export.

    Returns a DataFrame indexed by time, with NaN where a value is missing. `attrs["units"]` has the
    units. The keywords are needed only for an ambiguous file, and the error then names the flag:
    `--date-order` is `date_order`.

    Args:
        path: A CSV or other text file, an Excel or OpenDocument workbook, a Parquet file, or the
            store of a service.
        resample: False keeps each value at its own time. Give that for lab results.
        time: The column with the times.
        time_unit: What a number in it counts: "ms", "s", "min", "h", "d", or "excel" for serial
            dates.
        date_order: "dmy", "mdy" or "ymd", for dates like 03/04/2026.
        timezone: Like "Europe/Berlin", for local times over a change of the clocks.
        sample_time: Seconds between the rows of the result, if the file has no times or you want
            another rate.
        run: The column that tells batches apart.
        tag, value: In a table with a row for each tag and time, the columns that name the signal
            and that hold its value.
        fill: "hold" if the historian stores only changes, so that each value holds until the next.
        good_quality: The quality codes that mean good, like "0,1".
        sheet: The name or number of the one sheet to read.
        header_row: The number of the row with the names; 0 is none.
        encoding, separator, decimal: Of a text file, like "cp1252", ";" and ",".
    """
    options = Options(**keywords)
    findings = Findings()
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
        cause = str(error)
        raise InputError(f"Cannot read {path}: {cause[0].lower()}{cause[1:]}") from error

    if options.fill:
        findings.how["filled"] = "each tag's value holds until its next"
    account = findings.account
    account.settle(log)
    if account.found:
        findings.how |= account.facts()
    findings.warnings += account.warnings()
    for message in dict.fromkeys(findings.warnings):  # Each once.
        warn(f"{path}: {message}")

    units = {name: unit for name, unit in findings.units.items() if name in log}
    log.attrs |= {"source": str(path), "units": units, "read": findings.how}
    return log


def _read(path: Path, options: Options, findings: Findings) -> pd.DataFrame:
    if is_database(path):
        log, findings.units = read_history(path)
        for name, count in log.select_dtypes(float).isna().sum().items():
            findings.account.note_gaps(name, EMPTY, count)
        return log

    tables = read_tables(path, options, findings)
    log = joined(tables, options, findings)
    findings.warnings += _warnings_of_jumps(log.index)
    return log


def _warnings_of_jumps(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return []
    times = np.sort(seconds(index))
    steps = np.diff(times)
    warnings = []
    if steps.max() > _LONGEST_GAP:
        warnings.append(
            f"Times run from {index.min()} to {index.max()}, with years between rows; look for a "
            "stray date."
        )
    if index.tz:  # Then a change of the clocks leaves no jump.
        return warnings

    is_an_hour_too_long = np.abs(steps - np.median(steps) - HOUR) < 1
    after_jumps = times[1:][is_an_hour_too_long]
    for moment in pd.to_datetime(after_jumps[:_MOST_JUMPS_CHECKED], unit="s"):
        if is_skipped(moment - pd.Timedelta(hours=1)):
            warnings.append(
                f"An hour is skipped before {moment}; if the clocks changed, give --timezone."
            )
    return warnings
