"""Tells sensor noise from process noise.

With sensor noise r on the logged states, a one-step residual is w(t) + r(t+1) − A·r(t). The r
terms make neighbouring residuals anticorrelated, and nearly cancel in a sum of several.
"""

import numpy as np
import pandas as pd

from .._compiled import Array
from .campaign import complete

_SUM_ROWS = (10, 3, 1)  # The first that leaves enough sums is taken:
_SUMS_EACH_ROW = 10  # so many for each row in one.
_LEAST_SLOPE = 0.5  # A state that forgets faster tells too little of its sensor.
_LEAST_SENSOR_SHARE = 1e-3  # Of the residual's variance.
_LEAST_PROCESS_SHARE = 0.02  # Of the sums' variance, in any direction.


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else 0.0


def rounding_variance(values: Array) -> float:
    """Of a signal that is logged in steps."""
    levels = np.unique(values[np.isfinite(values)])
    return float(np.median(np.diff(levels)) ** 2 / 12) if 5 < len(levels) < len(values) / 4 else 0.0


def sensor_variance(residual: Array, own_slope: float) -> float:
    # Model error that persists shows at both lags, and sensor noise at the first alone.
    whole, first, second = (
        _mean(residual[lag:] * residual[: len(residual) - lag]) for lag in range(3)
    )
    estimate = (max(second, 0.0) - first) / max(own_slope, _LEAST_SLOPE)
    return float(np.clip(estimate, _LEAST_SENSOR_SHARE * whole, whole / (1 + own_slope**2)))


def process_covariance(residuals: Array, a: Array, sensors: Array) -> Array:
    """From sums of residuals, so that an error which persists counts for what it adds up to."""
    for rows in _SUM_ROWS:
        sums = pd.DataFrame(residuals).rolling(rows).sum().to_numpy()
        sums = sums[complete(sums)]
        if len(sums) >= _SUMS_EACH_ROW * rows:
            break
    total = sums.T @ sums / (rows * len(sums))
    r, leak = np.diag(sensors), np.eye(len(a)) - a
    from_sensors = (r + a @ r @ a.T + (rows - 1) * leak @ r @ leak.T) / rows
    std = np.sqrt(np.maximum(total.diagonal(), 1e-300))
    scale = np.outer(std, std)
    values, vectors = np.linalg.eigh((total - from_sensors) / scale)
    return (vectors * np.maximum(values, _LEAST_PROCESS_SHARE)) @ vectors.T * scale
