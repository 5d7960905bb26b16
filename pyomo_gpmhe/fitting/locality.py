"""How the held-out error depends on where the plant is: on the region, and on the state's level.

Rows are thinned to a few for each of the region's points, so a long steady stretch counts as one
place, and not by its length.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._compiled import Array
from ..model.calibration import BAND, Locality, nearness
from ..model.region import Region
from .campaign import evenly_picked

# Below 95 %, because the final model has more data than those that were tried, and does better.
COVERAGE = 0.93
# These were chosen with benchmarks/bands.py.
_COVERAGE_OF_PLACES = 0.9  # The band must hold this share of the thinned rows too.
_ROWS_EACH_POINT = 8
_FEWEST_NEIGHBOURS, _NEIGHBOUR_SHARE = 50, 0.15
# In a neighbourhood's error where it is above that of all places, on a log scale. One that is below
# is not believed: errors persist, so a place that was visited once or twice may have been lucky.
_TRUST = 0.3
_POWERS = (0.0, 1.0, 2.0)  # Of the level, in the variance.
_POWER_GAIN = 4.0  # In log likelihood, with at most `_INDEPENDENT` rows counted.
_INDEPENDENT = 100
_LEVEL_RANGE = 3.0  # A state must span this factor for its level to matter.
_LOW_AND_HIGH = (0.02, 0.98)  # The quantiles between which it spans that.
# Times the high level: the least floor, and how far below zero a positive state may be seen.
_LEAST_FLOOR, _BELOW_ZERO = 0.003, 0.05
_STUDENT = 5  # Degrees of freedom of the errors' t distribution.


def locality(region: Region, points: Array, misses: Array, usual_variance: Array) -> Locality:
    """`points` (rows, regressors) are where the estimates were, and `misses` (rows, states) their
    squared errors over the variances so far. NaN where there is nothing to judge by."""
    distances = cdist(points / region.scale, region.points / region.scale) / region.radius
    states = misses.shape[1]
    log_factors = np.zeros((len(region.points), states))
    floors, powers = np.ones(states), np.zeros(states)
    for i in range(states):
        known = np.flatnonzero(np.isfinite(misses[:, i]) & np.isfinite(distances[:, 0]))
        if not len(known):
            continue
        levels = points[known, i]
        left = misses[known, i] + 1e-12  # Each step divides out what it explains.
        thinned = _thinned(distances[known].argmin(axis=1))

        floors[i], powers[i] = _by_level(levels[thinned], left[thinned])
        left /= (np.maximum(levels, 0.0) + floors[i]) ** powers[i]

        log_factors[:, i] = _by_place(distances[known[thinned]], left[thinned])
        left /= np.exp(nearness(distances[known]) @ log_factors[:, i])

        needed = max(np.quantile(left, COVERAGE), np.quantile(left[thinned], _COVERAGE_OF_PLACES))
        log_factors[:, i] += np.log(needed / BAND**2)
    return Locality(log_factors, floors, powers, usual_variance)


def _thinned(nearest_point: np.ndarray) -> np.ndarray:
    """A few of the rows that are nearest to each of the region's points."""
    taken = []
    for point in np.unique(nearest_point):
        rows = np.flatnonzero(nearest_point == point)
        count = min(len(rows), _ROWS_EACH_POINT)
        taken += rows[evenly_picked(count, len(rows))].tolist()
    return np.array(taken)


def _by_level(levels: Array, misses: Array) -> tuple[float, float]:
    """The floor and the power, for a state that is positive and spans a wide range."""
    low, high = np.quantile(levels, _LOW_AND_HIGH)
    floor = max(low, _LEAST_FLOOR * high)
    if high <= 0 or low < -_BELOW_ZERO * high or high < _LEVEL_RANGE * floor:
        return 1.0, 0.0

    def cost(power: float) -> float:
        """−log likelihood, and a charge for any power but 0."""
        shape = (np.maximum(levels, 0.0) + floor) ** power
        variance = 2 * np.median(misses / shape) * shape
        tail = (_STUDENT + 1) / 2 * np.log1p(misses / (_STUDENT * variance))
        each_row = np.log(variance) / 2 + tail
        charge = _POWER_GAIN if power > 0 else 0.0
        return min(len(levels), _INDEPENDENT) * each_row.mean() + charge

    return floor, min(_POWERS, key=cost)


def _by_place(distances: Array, misses: Array) -> Array:
    """For each point, the logarithm of how much wider the band must be near it."""
    count = max(_FEWEST_NEIGHBOURS, round(_NEIGHBOUR_SHARE * len(misses)))
    neighbours = np.argsort(distances, axis=0)[:count]
    nearby = np.quantile(misses[neighbours], COVERAGE, axis=0)
    overall = np.quantile(misses, COVERAGE)
    return _TRUST * np.maximum(np.log(nearby / overall), 0.0)
