"""How the held-out error depends on where the plant is: on the region, and on the state's level.

Rows are thinned to a few for each of the region's points, so a long steady stretch counts as one
place, and not by its length.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._compiled import Array
from ..model.calibration import BAND, Locality, nearness
from ..model.region import Region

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


def locality(region: Region, points: Array, misses: Array, usual_variance: Array) -> Locality:
    """`points` (rows, regressors) are where the estimates were, and `misses` (rows, states) their
    squared errors over the variances so far. NaN where there is nothing to judge by."""
    distances = cdist(points / region.scale, region.points / region.scale) / region.radius
    states = misses.shape[1]
    logs, floors, powers = np.zeros((len(region.points), states)), np.ones(states), np.zeros(states)
    for i in range(states):
        known = np.flatnonzero(np.isfinite(misses[:, i]) & np.isfinite(distances[:, 0]))
        if not len(known):
            continue
        levels, own = points[known, i], misses[known, i] + 1e-12
        thinned = _thinned(distances[known].argmin(axis=1))
        floors[i], powers[i] = _by_level(levels[thinned], own[thinned])
        own /= (np.maximum(levels, 0.0) + floors[i]) ** powers[i]
        logs[:, i] = _by_place(distances[known[thinned]], own[thinned])
        own /= np.exp(nearness(distances[known]) @ logs[:, i])
        needed = max(np.quantile(own, COVERAGE), np.quantile(own[thinned], _COVERAGE_OF_PLACES))
        logs[:, i] += np.log(needed / BAND**2)
    return Locality(logs, floors, powers, usual_variance)


def _thinned(cells: np.ndarray) -> np.ndarray:
    taken = []
    for rows in (np.flatnonzero(cells == cell) for cell in np.unique(cells)):
        count = min(len(rows), _ROWS_EACH_POINT)
        taken += rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)].tolist()
    return np.array(taken)


def _by_level(values: Array, misses: Array) -> tuple[float, float]:
    """The floor and the power, for a state that is positive and spans a wide range."""
    low, high = np.quantile(values, [0.02, 0.98])
    floor = max(low, 0.003 * high)
    if high <= 0 or low < -0.05 * high or high < _LEVEL_RANGE * floor:
        return 1.0, 0.0

    def deviance(power: float) -> float:
        shape = (np.maximum(values, 0.0) + floor) ** power
        variance = 2 * np.median(misses / shape) * shape
        each_row = np.log(variance) / 2 + 3 * np.log1p(misses / (5 * variance))  # Student's t, 5
        return min(len(values), _INDEPENDENT) * each_row.mean() + _POWER_GAIN * (power > 0)

    return floor, min(_POWERS, key=deviance)


def _by_place(distances: Array, misses: Array) -> Array:
    """For each point, the logarithm of how much wider the band must be near it."""
    count = max(_FEWEST_NEIGHBOURS, round(_NEIGHBOUR_SHARE * len(misses)))
    neighbours = np.argsort(distances, axis=0)[:count]
    logs = np.log(np.quantile(misses[neighbours], COVERAGE, axis=0) / np.quantile(misses, COVERAGE))
    return _TRUST * np.maximum(logs, 0.0)
