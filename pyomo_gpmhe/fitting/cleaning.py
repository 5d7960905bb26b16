"""Takes out of the training data what would bend a least-squares fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import warn
from ..model.calibration import SensorLimits
from .campaign import Campaign

_BULK = (0.01, 0.99)  # The quantiles between which the bulk of an input's values lie.
_FAULT_CODE = 20  # Times the range of that bulk.
# A spike is further from the median around it than both of these:
_SPIKE_STEPS, _USUAL_STEP = 6, 0.85  # so many times this quantile of the steps between rows,
_SPIKE_SHARE, _RANGE = 0.25, (0.05, 0.95)  # and this share of the range between these quantiles.
_MEDIAN_ROWS = 5  # One of them may be missing.


def cleaned(campaign: Campaign, limits: SensorLimits, keep_spikes: bool) -> Campaign:
    """With fault codes, spikes and readings outside their valid range made missing. The inputs
    are changed in place."""
    _blank_fault_codes(campaign, limits)

    tables = [np.hstack([run.x, run.y]) for run in campaign.runs]
    for i, name in enumerate(campaign.targets):
        columns = [table[:, i] for table in tables]
        low, high = limits.valid_range.get(name, (-np.inf, np.inf))
        dropped = 0
        for column, is_spike in zip(columns, _spikes(columns)):
            is_bad = (column < low) | (column > high)
            if not keep_spikes:
                is_bad |= is_spike
            column[is_bad] = np.nan
            dropped += int(is_bad.sum())
        is_first_mention = campaign.targets.index(name) == i
        if dropped and is_first_mention:
            warn(
                f"Left out {dropped} values of {name!r} that are spikes or outside its valid range."
            )

    runs = []
    for run, table in zip(campaign.runs, tables):
        x, y = np.hsplit(table, [len(campaign.states)])
        runs.append(replace(run, x=x, y=y))
    return campaign.of(runs)


def _blank_fault_codes(campaign: Campaign, limits: SensorLimits) -> None:
    """Those are values far outside an input's range. One such value would hide all else."""
    for name in campaign.inputs:
        bulk_low, bulk_high = np.nanquantile(campaign.readings(name), _BULK)
        reach = _FAULT_CODE * (bulk_high - bulk_low) or np.inf
        low, high = limits.valid_range.get(name, (bulk_low - reach, bulk_high + reach))
        dropped = 0
        for column in campaign.signal_columns(name):
            is_wild = (column < low) | (column > high)
            column[is_wild] = np.nan
            dropped += int(is_wild.sum())
        if dropped:
            warn(f"Left out {dropped} values of {name!r} that are far outside its usual range.")


def _spikes(columns: list[Array]) -> list[np.ndarray]:
    """Marks the values that are far from the median around them, against both noise and range."""
    steps = np.abs(np.concatenate([np.diff(column) for column in columns]))
    if not np.isfinite(steps).any():
        return [np.zeros(len(column), bool) for column in columns]
    beyond_noise = _SPIKE_STEPS * np.nanquantile(steps, _USUAL_STEP)
    large = _SPIKE_SHARE * np.ptp(np.nanquantile(np.concatenate(columns), _RANGE))
    limit = max(beyond_noise, large) or np.inf

    marks = []
    for column in columns:
        around = pd.Series(column).rolling(_MEDIAN_ROWS, center=True, min_periods=_MEDIAN_ROWS - 1)
        marks.append(np.abs(column - around.median().to_numpy()) > limit)
    return marks
