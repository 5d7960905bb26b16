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
from .labs import outside_every_log
from .merging import is_during
from .tags import LAB_VALUES, unfit_as_signal

_MARGIN = 14  # Characters, for the name of a fact.
_LINE_WIDTH = 100
_FIRST_ROWS = 5
_GAP = 1.5  # In samples. A longer step counts as a gap.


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
    values = log[name].to_numpy(float, na_value=np.nan)
    hold = usual_hold([values[rows] for rows in run_rows(log, None)])
    return f"holds each value for about {hold} rows" if hold else ""


def describe_together(logs: Sequence[pd.DataFrame], labs: Sequence[pd.DataFrame]) -> str:
    """Which of the merged `logs` are of several files, and how the lab results fall among them."""
    lines = [
        f"Merged by time into one log of {len(log):,} rows: {source_of(log)}."
        for log in logs
        if "files" in log.attrs
    ]
    lines += [_how_it_falls(table, logs) for table in labs]
    return "\n".join(lines)


def _how_it_falls(table: pd.DataFrame, logs: Sequence[pd.DataFrame]) -> str:
    if not all(keep_time_alike([table.index, log.index]) for log in logs):
        return f"{source_of(table)} keeps time differently from the logs (--timezone)."
    is_inside = np.any([is_during(table, log) for log in logs], axis=0)
    if not is_inside.any():
        return str(outside_every_log(table, logs))
    return f"{source_of(table)}: {is_inside.sum()} of {len(table)} rows fall within the logs."


def describe(log: pd.DataFrame, is_lab: bool = False) -> str:
    facts = _file_facts(log, is_lab)
    lines = [f"{name + ':':<{_MARGIN}}{_indented(value)}" for name, value in facts.items()]
    style = {"na_rep": "", "float_format": "{:.6g}".format}
    columns = column_facts(log, is_lab).to_string(**style)
    first_rows = log.head(_FIRST_ROWS).to_string(**style, line_width=_LINE_WIDTH)
    return "\n".join([*lines, "", "The first rows, as they were read:", first_rows, "", columns])


def _file_facts(log: pd.DataFrame, is_lab: bool) -> dict[str, str]:
    facts = {"file": source_of(log), **log.attrs.get("read", {}), "rows": f"{len(log):,}"}
    runs = run_rows(log, None)
    if run := run_column(log, None):
        facts["runs"] = f"{len(runs)}, by column {run!r}"
    if is_row_numbers(log.index):
        facts["time"] = "no time column found (--time), so each row is the next sample"
        return facts

    unit = "" if isinstance(log.index, pd.DatetimeIndex) else " s"
    facts["time"] = f"column {log.index.name!r}, {log.index.min()} to {log.index.max()}{unit}"
    steps = np.concatenate([np.diff(seconds(log.index[rows])) for rows in runs])
    if len(steps) and not is_lab:
        sample_time = typical_step(steps)
        is_gap = steps > _GAP * sample_time
        facts["sample time"] = f"{sample_time:g} s"
        facts["gaps"] = str(is_gap.sum())
        if is_gap.any():
            rows_before_steps = np.concatenate([rows[:-1] for rows in runs])
            start = log.index[rows_before_steps[steps.argmax()]]
            facts["gaps"] += f", the longest {steps.max():g} s after {start}"
    return facts


def _indented(lines: str) -> str:
    return lines.replace("\n", "\n" + " " * _MARGIN)
