"""Learns from the training data how long a sensor may stand still before it counts as frozen."""

import numpy as np

from .._compiled import Array
from ..model.calibration import SensorLimits
from ..model.model import Model
from .campaign import Campaign
from .noise import rounding_variance, sensor_variance

_FROZEN_MARGIN = 5  # Times the longest standstill.
_LEAST_FROZEN = 30  # Equal readings.
_NOISY_STANDSTILL = 1.5  # A noisy signal has fewer equal values in a row, on average.
_STEADY = 0.5  # Times a signal's spread in the campaign.


def standstill_limits(campaign: Campaign, model: Model) -> SensorLimits:
    return SensorLimits(
        frozen_after=_frozen_after(campaign, model), steady_within=_steady_within(campaign, model)
    )


def _frozen_after(campaign: Campaign, model: Model) -> dict[str, int]:
    """From the longest that each signal stood still. Of the inputs, only noisy tags that `fit`
    chose itself get a limit, as a set point may stand for ever."""
    watched = model.measured + model.inputs if campaign.is_open else model.measured
    limits = {}
    for name in watched:
        lengths = np.concatenate([_standstills(each) for each in campaign.signal_columns(name)])
        # A slow input is held in the campaign, and comes but once in production.
        wait = campaign.cadence.patience.get(name, 1.0)
        # The repeats of an analyser are gone from the campaign.
        longest = wait if name in campaign.cadence.held else lengths.max(initial=1)
        if name in model.measured or lengths.mean() < _NOISY_STANDSTILL * wait:
            limits[name] = int(max(_LEAST_FROZEN, _FROZEN_MARGIN * longest))
    return limits


def _standstills(column: Array) -> np.ndarray:
    """The length of each stretch of equal values."""
    values = column[np.isfinite(column)]
    changes = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
    return np.diff(changes)


def _steady_within(campaign: Campaign, model: Model) -> dict[str, dict[str, float]]:
    """See `SensorLimits`."""
    values = {name: campaign.readings(name) for name in model.inputs + model.measured}
    limits = {}
    for name in model.measured:
        if name in campaign.cadence.held:
            continue
        step_squared = 12 * rounding_variance(values[name])  # That variance is step² / 12.
        if step_squared > sensor_variance(np.diff(values[name]), 1.0):
            others = [other for other in values if other != name]
            limits[name] = {other: _STEADY * float(np.nanstd(values[other])) for other in others}
    return limits
