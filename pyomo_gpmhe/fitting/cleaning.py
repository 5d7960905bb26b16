"""Takes out of the training data what would bend a least-squares fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import warn
from ..model.calibration import SensorLimits
from ..model.model import Model
from .campaign import Campaign
from .noise import rounding_variance, sensor_variance

_STEADY = 0.5  # Times a signal's spread in the campaign.
_NOISY_STANDSTILL = 1.5  # The mean number of equal values in a row.
_BULK = (0.01, 0.99)
_FAULT_CODE = 20  # Times the range of the bulk of the values.
# A spike is further from the median around it than both of these:
_SPIKE_STEPS, _USUAL_STEP = 6, 0.85  # so many times this quantile of the steps between rows,
_SPIKE_SHARE, _RANGE = 0.25, (0.05, 0.95)  # and this share of the range between these quantiles.
_FROZEN_MARGIN, _LEAST_FROZEN = 5, 30  # Times the longest standstill; and equal readings.


def cleaned(campaign: Campaign, limits: SensorLimits, keep_spikes: bool = False) -> Campaign:
    """With spikes, and readings outside their valid range, made missing."""
    names = campaign.states + campaign.measured
    tables = [np.hstack([run.x, run.y]) for run in campaign.runs]
    for i, name in enumerate(names):
        columns = [table[:, i] for table in tables]
        low, high = limits.valid_range.get(name, (-np.inf, np.inf))
        dropped = 0
        for column, spikes in zip(columns, _spikes(columns)):
            bad = (spikes & (not keep_spikes)) | (column < low) | (column > high)
            column[bad] = np.nan
            dropped += int(bad.sum())
        if dropped and names.index(name) == i:
            warn(
                f"Left out {dropped} values of {name!r} that are spikes or outside its valid range."
            )
    parts = (np.hsplit(table, [len(campaign.states)]) for table in tables)
    return campaign.of([replace(run, x=x, y=y) for run, (x, y) in zip(campaign.runs, parts)])


def without_fault_codes(campaign: Campaign, limits: SensorLimits) -> None:
    """Blanks what is far outside an input's range, in place. One such value would hide all else."""
    for i, name in enumerate(campaign.inputs):
        low, high = np.nanquantile(campaign.readings(name), _BULK)
        reach = _FAULT_CODE * (high - low) or np.inf
        dropped = 0
        low, high = limits.valid_range.get(name, (low - reach, high + reach))
        for run in campaign.runs:
            wild = (run.u[:, i] < low) | (run.u[:, i] > high)
            run.u[wild, i] = np.nan
            dropped += int(wild.sum())
        if dropped:
            warn(f"Left out {dropped} values of {name!r} that are far outside its usual range.")


def _spikes(columns: list[Array]) -> list[np.ndarray]:
    """Values far from the median of the five around them, against both noise and range."""
    values = np.concatenate(columns)
    steps = np.abs(np.concatenate([np.diff(column) for column in columns]))
    if not np.isfinite(steps).any():
        return [np.zeros(len(column), bool) for column in columns]
    beyond_noise = _SPIKE_STEPS * np.nanquantile(steps, _USUAL_STEP)
    large = _SPIKE_SHARE * np.ptp(np.nanquantile(values, _RANGE))
    limit = max(beyond_noise, large)
    medians = (
        pd.Series(column).rolling(5, center=True, min_periods=4).median() for column in columns
    )
    return [
        np.abs(column - median.to_numpy()) > (limit or np.inf)
        for column, median in zip(columns, medians)
    ]


def steady_within(campaign: Campaign, model: Model) -> dict[str, dict[str, float]]:
    """See `SensorLimits`."""
    values = {name: campaign.readings(name) for name in model.inputs + model.measured}
    found = {}
    for name in (name for name in model.measured if name not in campaign.cadence.held):
        step_squared = 12 * rounding_variance(values[name])
        if step_squared > sensor_variance(np.diff(values[name]), 1.0):
            others = (other for other in values if other != name)
            found[name] = {other: _STEADY * float(np.nanstd(values[other])) for other in others}
    return found


def frozen_after(campaign: Campaign, model: Model) -> dict[str, int]:
    """From the longest that each signal stood still in the training data.
    Of the inputs only chosen tags that are noisy get one, as a set point may stand for ever."""
    found = {}
    for name in model.measured + (model.inputs if campaign.is_open else []):
        columns = [c[np.isfinite(c)] for c in (campaign.column(run, name) for run in campaign.runs)]
        changes = [np.flatnonzero(np.diff(c, prepend=np.nan, append=np.nan)) for c in columns]
        standstills = np.concatenate([np.diff(each) for each in changes])
        longest = standstills.max(initial=1)
        if name in campaign.cadence.held:  # Its repeats are gone from the campaign.
            longest = campaign.cadence.patience.get(name, 1)
        # A slow input is held in the campaign, and comes but once in production.
        usual = campaign.cadence.patience.get(name, 1.0)
        if name in model.measured or standstills.mean() < _NOISY_STANDSTILL * usual:
            found[name] = int(max(_LEAST_FROZEN, _FROZEN_MARGIN * longest))
    return found
