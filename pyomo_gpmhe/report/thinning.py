"""Chooses the rows of a long series that are drawn. `zoom.js` does the same in the browser."""

import math

import numpy as np

from .._compiled import Array

BUCKETS = 1500


def extremes(values: Array, buckets: int = BUCKETS) -> np.ndarray:
    """The rows of the lowest and highest value in each bucket, so that no spike is lost."""
    bucket_size = math.ceil(len(values) / buckets)
    if bucket_size <= 2:
        return np.arange(len(values))

    padding = np.full(-len(values) % bucket_size, np.nan)
    by_bucket = np.concatenate([values, padding]).reshape(-1, bucket_size)
    is_missing = np.isnan(by_bucket)
    lowest = np.where(is_missing, np.inf, by_bucket).argmin(axis=1)
    highest = np.where(is_missing, -np.inf, by_bucket).argmax(axis=1)
    first_rows = bucket_size * np.arange(len(by_bucket))
    return np.union1d(first_rows + lowest, first_rows + highest)
