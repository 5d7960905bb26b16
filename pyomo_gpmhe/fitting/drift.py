"""Splits a model's held-out error into noise and an offset that lab results can follow."""

import itertools

import numpy as np

from .._compiled import Array
from ..model.calibration import LabModel

# Plants drift after their campaign, which it cannot show. So the offset always has a part of the
# error, and always moves enough that a lab result counts for about a sixth or more.
_OFFSET_SHARES = (0.3, 0.5, 0.7, 0.9)
_DRIFTS = (0.02, 0.06, 0.2)  # From one result to the next, as a share of the error's variance.
_DENSE_INTERVAL = 50  # Samples between the results that are imagined for a state in every row.
# A state counts as that if its values are less than so many samples apart, and more than so many.
_DENSE_GAP, _DENSE_VALUES = 5, 400


def lab_model(errors: Array, run: np.ndarray, times: np.ndarray, variance: float) -> LabModel:
    """Shares out `variance` by maximum likelihood. `times` are in samples, within each `run`."""
    is_first_of_run = np.diff(run, prepend=-1) != 0
    gaps = np.where(is_first_of_run, np.inf, np.diff(times, prepend=0.0))
    within_runs = gaps[np.isfinite(gaps)]
    interval = float(np.median(within_runs)) if len(within_runs) else float(_DENSE_INTERVAL)
    if interval < _DENSE_GAP and len(errors) > _DENSE_VALUES:
        every = round(_DENSE_INTERVAL / interval)
        return lab_model(errors[::every], run[::every], times[::every], variance)

    scaled = errors / (np.sqrt(np.mean(errors**2)) or 1.0)
    share, drift = min(
        itertools.product(_OFFSET_SHARES, _DRIFTS),
        key=lambda each: _deviance(scaled, gaps / interval, *each),
    )
    return LabModel(
        noise_variance=(1 - share) * variance,
        offset_variance=share * variance,
        drift=drift * variance / interval,
    )


def _deviance(errors: Array, intervals: Array, share: float, drift: float) -> float:
    """−2 log likelihood, by a Kalman filter on the offset. The errors have unit variance, and the
    interval before a run's first is infinite."""
    total = 0.0
    offset, offset_variance = 0.0, share
    for error, passed in zip(errors.tolist(), intervals.tolist()):
        if passed == np.inf:
            offset, offset_variance = 0.0, share
        else:
            offset_variance += drift * passed

        residual = error - offset
        residual_variance = offset_variance + 1 - share
        total += np.log(residual_variance) + residual**2 / residual_variance

        gain = offset_variance / residual_variance
        offset += gain * residual
        offset_variance *= 1 - gain
    return total
