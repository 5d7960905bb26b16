"""`read_log`: a file as a tidy table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._files import PathLike
from .._keywords import keywords_of
from ..errors import InputError, warn
from ..store.format import is_database
from .account import EMPTY
from .assembly.joining import joined
from .assembly.tables import read_tables
from .cells.zones import is_skipped
from .history import read_history
from .options import Findings, Options
from .table import seconds


@keywords_of(Options)
def read_log(path: PathLike, **keywords: Any) -> pd.DataFrame:
    """A spreadsheet or historian export as a DataFrame indexed by time, with NaN if missing.

    The keywords are needed only for an ambiguous file, and the error then names the flag:
    `--date-order` is `date_order`. docs/logs.md describes them. `attrs["units"]` has the units.
    For lab results give `resample=False`, which keeps each value at its own time.
    """
    options, findings = Options(**keywords), Findings()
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
    if options.fill:
        findings.how["filled"] = "each tag's value holds until its next"
    findings.account.settle(log)
    findings.how |= findings.account.facts() if findings.account.found else {}
    findings.warnings += findings.account.warnings()
    for message in dict.fromkeys(findings.warnings):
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
    log = joined(read_tables(path, options, findings), options, findings)
    findings.warnings += _on_clock_jumps(log.index)
    return log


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
    after_lost_hours = times[1:][np.abs(steps - np.median(steps) - 3600) < 1]
    for moment in [] if index.tz else pd.to_datetime(after_lost_hours[:200], unit="s"):
        if is_skipped(moment - pd.Timedelta(hours=1)):
            found.append(
                f"An hour is skipped before {moment}; if the clocks changed, give --timezone."
            )
    return found
