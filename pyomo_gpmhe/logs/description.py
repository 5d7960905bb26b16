"""What was read from a file, and how."""

import numpy as np
import pandas as pd

from .table import is_row_numbers, run_column, run_rows, seconds, source_of, typical_step


def column_facts(log: pd.DataFrame) -> pd.DataFrame:
    numeric = log.select_dtypes("number")
    facts = {
        "unit": log.attrs.get("units", {}),
        "min": numeric.min(),
        "max": numeric.max(),
        "missing": log.isna().sum(),
    }
    return pd.DataFrame(facts, log.columns).fillna({"unit": ""})


def describe(log: pd.DataFrame) -> str:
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
        if len(steps):
            step, before = typical_step(steps), np.concatenate([rows[:-1] for rows in runs])
            facts["sample time"], facts["gaps"] = f"{step:g} s", str((steps > 1.5 * step).sum())
            if steps.max() > 1.5 * step:
                facts["gaps"] += (
                    f", the longest {steps.max():g} s after {log.index[before[steps.argmax()]]}"
                )
    columns = column_facts(log).to_string(na_rep="", float_format="{:.6g}".format)
    return "\n".join([*(f"{name + ':':<14}{value}" for name, value in facts.items()), "", columns])
