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
_DENSE_VALUES = 400


def lab_model(errors: Array, run: np.ndarray, times: np.ndarray, variance: float) -> LabModel:
    """Shares out `variance` by maximum likelihood. `times` are in samples, within each `run`."""
    gaps = np.where(np.diff(run, prepend=-1) != 0, np.inf, np.diff(times, prepend=0.0))
    within = gaps[np.isfinite(gaps)]
    interval = float(np.median(within)) if len(within) else float(_DENSE_INTERVAL)
    if interval < _DENSE_INTERVAL / 10 and len(errors) > _DENSE_VALUES:
        taken = np.s_[:: round(_DENSE_INTERVAL / interval)]
        return lab_model(errors[taken], run[taken], times[taken], variance)
    scaled = errors / (np.sqrt(np.mean(errors**2)) or 1.0)
    share, drift = min(
        itertools.product(_OFFSET_SHARES, _DRIFTS),
        key=lambda each: _deviance(scaled, gaps / interval, *each),
    )
    return LabModel((1 - share) * variance, share * variance, drift * variance / interval)


def _deviance(errors: Array, intervals: Array, share: float, drift: float) -> float:
    """−2 log likelihood, by a Kalman filter on the offset. The errors have unit variance."""
    offset, doubt, total = 0.0, share, 0.0
    for error, passed in zip(errors.tolist(), intervals.tolist()):
        offset, doubt = (0.0, share) if passed == np.inf else (offset, doubt + drift * passed)
        spread = doubt + 1 - share
        total += np.log(spread) + (error - offset) ** 2 / spread
        offset, doubt = offset + doubt / spread * (error - offset), doubt * (1 - doubt / spread)
    return total
