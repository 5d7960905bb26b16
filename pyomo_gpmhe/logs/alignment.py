"""Brings series with different times onto the same rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError, quoted
from . import limits
from .options import Findings, Options
from .series import Series
from .table import typical_step
from .timeline import make_index

_LATE = 0.25  # A value up to this share of a step after a row still belongs to it.


def aligned(group: list[Series], options: Options, findings: Findings) -> Series:
    """The series must each be in order."""
    clocks = [each.times for each in group if each.times is not None]
    if len({(each.dated, bool(each.zone)) for each in clocks}) > 1:
        raise InputError("its time columns are of different kinds; spell them all one way.")
    names = pd.Index([name for each in group for name in each.values])
    if names.has_duplicates:
        raise InputError(
            f"several columns are called {quoted(names[names.duplicated()])}; rename them."
        )
    if len(group) == 1 and not options.sample_time:
        return group[0]
    densest = max(clocks, key=lambda each: len(each.seconds))
    rows, late, reach = np.unique(np.concatenate([each.seconds for each in clocks])), 0.0, 0.0
    if len(densest.seconds) > 1 and options.resample:
        step = options.sample_time or typical_step(np.diff(densest.seconds))
        steps = np.diff(rows) / step
        if (steps < 0.5).any() or (options.sample_time and not 0.9 < np.median(steps) < 1.1):
            step = options.sample_time or float(f"{step:.3g}")
            first, last = make_index(replace(densest, seconds=rows[[0, -1]]), "")
            fix = (
                f"look for a stray time, as they run from {first} to {last}, or raise --sample-time"
            )
            limits.check(np.ptp(rows) / step, limits.RESAMPLED_ROWS, "rows once resampled", fix)
            origin = float(np.median(densest.seconds[:1]))
            low, high = (np.ceil((rows[[0, -1]] - origin) / step - _LATE)).astype(int)
            rows, late, reach = (
                origin + step * np.arange(low, high + 1),
                _LATE * step,
                step * (1 - 1e-9),
            )
            findings.how["resampled"] = f"every {step:g} s, taking each tag's last value"
            if not options.sample_time:
                findings.warnings.append(
                    f"The tags have different times, so they were put on rows {step:g} s apart "
                    f"(--sample-time)."
                )
    limits.check(len(rows) * len(names), limits.CELLS, "cells once the tags share their rows")
    reach = np.inf if options.fill else reach
    parts = [
        _as_of(each.values, clock.seconds, rows + late, reach) for each, clock in zip(group, clocks)
    ]
    return Series(group[0].name, replace(densest, seconds=rows), pd.concat(parts, axis=1))


def _as_of(values: pd.DataFrame, times: Array, rows: Array, reach: float) -> pd.DataFrame:
    """Each column's last value at or before each row, if it is no older than `reach`. A rare
    value is not hidden by the empty cells after it, but one that is held ends there."""

    def column_as_of(column: pd.Series) -> pd.Series:
        own = np.arange(len(column)) if np.isinf(reach) else np.flatnonzero(column.notna())
        last = np.r_[-1, own][np.searchsorted(times[own], rows, side="right")]
        fresh = (last >= 0) & (rows - times[last] <= reach)
        return column.reindex(np.where(fresh, last, -1)).reset_index(drop=True)

    return pd.DataFrame({name: column_as_of(column) for name, column in values.items()})
