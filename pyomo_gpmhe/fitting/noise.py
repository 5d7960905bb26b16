"""Tells sensor noise from process noise.

With sensor noise r on the logged states, a one-step residual is w(t) + r(t+1) − A·r(t). The r
terms make neighbouring residuals anticorrelated, and nearly cancel in a sum of several.
"""

import numpy as np
import pandas as pd

from .._compiled import Array
from .campaign import complete

VARIANCE_FLOOR = 1e-14  # Times a quantity's own variance. It keeps that of its error above zero.
_SUM_ROWS = (10, 3, 1)  # The first that leaves enough sums is taken:
_SUMS_EACH_ROW = 10  # so many for each row in one.
_LEAST_SLOPE = 0.5  # A state that forgets faster tells too little of its sensor.
_LEAST_SENSOR_SHARE = 1e-3  # Of the residual's variance.
_LEAST_PROCESS_SHARE = 0.02  # Of the sums' variance, in any direction.
# A signal is logged in steps if it has more than so many levels, and this many rows for each.
_FEW_LEVELS, _ROWS_EACH_LEVEL = 5, 4


def _autocovariance(residual: Array, lag: int) -> float:
    products = residual[lag:] * residual[: len(residual) - lag]
    known = products[np.isfinite(products)]
    return float(known.mean()) if len(known) else 0.0


def rounding_variance(values: Array) -> float:
    """Of a signal that is logged in steps, and 0 for any other."""
    levels = np.unique(values[np.isfinite(values)])
    if not _FEW_LEVELS < len(levels) < len(values) / _ROWS_EACH_LEVEL:
        return 0.0
    step = np.median(np.diff(levels))
    return float(step**2 / 12)


def sensor_variance(residual: Array, own_slope: float) -> float:
    """From a state's one-step residuals. `own_slope` is its entry on the diagonal of A."""
    whole, first, second = (_autocovariance(residual, lag) for lag in range(3))
    # Model error that persists shows at both lags, and sensor noise at the first alone.
    estimate = (max(second, 0.0) - first) / max(own_slope, _LEAST_SLOPE)
    without_process_noise = whole / (1 + own_slope**2)
    return float(np.clip(estimate, _LEAST_SENSOR_SHARE * whole, without_process_noise))


def process_covariance(residuals: Array, a: Array, sensors: Array) -> Array:
    """From sums of residuals, so that an error which persists counts for what it adds up to."""
    for rows in _SUM_ROWS:
        sums = pd.DataFrame(residuals).rolling(rows).sum().to_numpy()
        sums = sums[complete(sums)]
        if len(sums) >= _SUMS_EACH_ROW * rows:
            break
    total = sums.T @ sums / (rows * len(sums))

    r = np.diag(sensors)
    leak = np.eye(len(a)) - a
    from_sensors = (r + a @ r @ a.T + (rows - 1) * leak @ r @ leak.T) / rows

    # The difference, raised to where it is positive definite.
    std = np.sqrt(np.maximum(total.diagonal(), 1e-300))
    scale = np.outer(std, std)
    values, vectors = np.linalg.eigh((total - from_sensors) / scale)
    return (vectors * np.maximum(values, _LEAST_PROCESS_SHARE)) @ vectors.T * scale
