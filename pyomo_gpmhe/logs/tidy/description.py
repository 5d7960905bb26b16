"""What was read from a file, and how."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..table import (
    is_row_numbers,
    keep_time_alike,
    run_column,
    run_rows,
    seconds,
    source_of,
    typical_step,
)
from .analysers import usual_hold
from .labs import drawn_during, outside_every_log
from .tags import LAB_VALUES, unfit_as_signal

_MARGIN, _LINE_WIDTH, _FIRST_ROWS = 14, 100, 5


def column_facts(log: pd.DataFrame, is_lab: bool = False) -> pd.DataFrame:
    numeric = log.select_dtypes("number")
    facts = {
        "unit": log.attrs.get("units", {}),
        "min": numeric.min(),
        "max": numeric.max(),
        "missing": log.isna().sum(),
        "note": {name: _note(log, name, is_lab) for name in log},
    }
    return pd.DataFrame(facts, log.columns).fillna({"unit": ""})


def _note(log: pd.DataFrame, name: str, is_lab: bool) -> str:
    """How `fit` will see the column."""
    if name == run_column(log, None):
        return "runs"
    reason = unfit_as_signal([log], name, [])
    if reason == LAB_VALUES or (is_lab and reason not in ("empty", "text")):
        return f"{log[name].count():,} {LAB_VALUES}"
    if reason:
        return reason
    hold = usual_hold([log[name].to_numpy(float, na_value=np.nan)[r] for r in run_rows(log, None)])
    return f"holds each value for about {hold} rows" if hold else ""


def describe_together(logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame]) -> str:
    """Which of the merged `logs` are of several files, and how the lab results fall among them."""
    lines = [
        f"Merged by time into one log of {len(log):,} rows: {source_of(log)}."
        for log in logs
        if "files" in log.attrs
    ]
    for table in labs:
        if not all(keep_time_alike([table.index, log.index]) for log in logs):
            lines.append(f"{source_of(table)} keeps time differently from the logs (--timezone).")
        elif inside := int(np.any([drawn_during(table, log) for log in logs], axis=0).sum()):
            lines.append(f"{source_of(table)}: {inside} of {len(table)} rows fall within the logs.")
        else:
            lines.append(str(outside_every_log(table, logs)))
    return "\n".join(lines)


def describe(log: pd.DataFrame, is_lab: bool = False) -> str:
    facts = {"file": source_of(log), **log.attrs.get("read", {}), "rows": f"{len(log):,}"}
    runs = run_rows(log, None)
    if run := run_column(log, None):
        facts["runs"] = f"{len(runs)}, by column {run!r}"
    if is_row_numbers(log.index):
        facts["time"] = "no time column found (--time), so each row is the next sample"
    else:
        unit = "" if isinstance(log.index, pd.DatetimeIndex) else " s"
        facts["time"] = f"column {log.index.name!r}, {log.index.min()} to {log.index.max()}{unit}"
        steps = np.concatenate([np.diff(seconds(log.index[rows])) for rows in runs])
        if len(steps) and not is_lab:
            step, before = typical_step(steps), np.concatenate([rows[:-1] for rows in runs])
            facts["sample time"], facts["gaps"] = f"{step:g} s", str((steps > 1.5 * step).sum())
            if steps.max() > 1.5 * step:
                facts["gaps"] += (
                    f", the longest {steps.max():g} s after {log.index[before[steps.argmax()]]}"
                )
    lines = [f"{name + ':':<{_MARGIN}}{_indented(value)}" for name, value in facts.items()]
    shown = {"na_rep": "", "float_format": "{:.6g}".format}
    columns = column_facts(log, is_lab).to_string(**shown)
    first_rows = log.head(_FIRST_ROWS).to_string(**shown, line_width=_LINE_WIDTH)
    return "\n".join([*lines, "", "The first rows, as they were read:", first_rows, "", columns])


def _indented(lines: str) -> str:
    return lines.replace("\n", "\n" + " " * _MARGIN)
