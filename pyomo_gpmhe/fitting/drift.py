"""Splits a model's held-out error into noise and an offset that lab results can follow."""

import itertools

import numpy as np

from .._compiled import Array
from ..model.calibration import LabModel

# Plants drift after their campaign, which it cannot show. So the offset always has a part of the
# error, and lasts for several lab results.
_OFFSET_SHARES = (0.3, 0.5, 0.7, 0.9)
_LIVES = (10, 30, 100)  # In intervals between results.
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
    share, life = min(
        itertools.product(_OFFSET_SHARES, _LIVES),
        key=lambda each: _deviance(scaled, gaps / (each[1] * interval), each[0]),
    )
    return LabModel((1 - share) * variance, share * variance, life * interval)


def _deviance(errors: Array, lives_passed: Array, share: float) -> float:
    """−2 log likelihood, by a Kalman filter on the offset. The errors have unit variance."""
    offset, doubt, total = 0.0, share, 0.0
    for error, kept in zip(errors.tolist(), np.exp(-lives_passed).tolist()):
        offset, doubt = kept * offset, kept**2 * doubt + (1 - kept**2) * share
        spread = doubt + 1 - share
        total += np.log(spread) + (error - offset) ** 2 / spread
        offset, doubt = offset + doubt / spread * (error - offset), doubt * (1 - doubt / spread)
    return total
