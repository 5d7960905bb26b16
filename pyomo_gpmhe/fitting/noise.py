"""Tells sensor noise from process noise.

With sensor noise r on the logged states, a one-step residual is w(t) + r(t+1) − A·r(t). The r
terms make neighbouring residuals anticorrelated, and nearly cancel in a sum of several.
"""

import numpy as np
import pandas as pd

from .._compiled import Array
from .campaign import complete

_SUM_ROWS = 10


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
    estimate = (max(second, 0.0) - first) / max(own_slope, 0.5)
    return float(np.clip(estimate, 1e-3 * whole, whole / (1 + own_slope**2)))


def process_covariance(residuals: Array, a: Array, sensors: Array) -> Array:
    """From sums of residuals, so that an error which persists counts for what it adds up to."""
    for rows in (_SUM_ROWS, 3, 1):
        sums = pd.DataFrame(residuals).rolling(rows).sum().to_numpy()
        sums = sums[complete(sums)]
        if len(sums) >= 10 * rows:
            break
    total, r, leak = sums.T @ sums / (rows * len(sums)), np.diag(sensors), np.eye(len(a)) - a
    scale = np.outer(*[np.sqrt(np.maximum(total.diagonal(), 1e-300))] * 2)
    values, vectors = np.linalg.eigh(
        (total - (r + a @ r @ a.T + (rows - 1) * leak @ r @ leak.T) / rows) / scale
    )
    return (vectors * np.maximum(values, 0.02)) @ vectors.T * scale
