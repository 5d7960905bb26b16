"""The calibration's factor on each state's variance, for where the plant is now."""

import numpy as np

from .._compiled import Matrix, Struct, Vector, compiled, dot
from ..model.calibration import Locality, closeness


class LocalFactors(Struct):
    """A `Locality` in compiled code."""

    _log_factors: Matrix  # (states, the region's points)
    _level_floor: Vector
    _level_power: Vector
    _weights: Vector  # Of the points.

    def __init__(self, locality: Locality) -> None:
        self._log_factors = locality.log_factors.T
        self._level_floor, self._level_power = locality.level_floor, locality.level_power
        self._weights = np.zeros(len(locality.log_factors))

    @compiled
    def apply(self, point: Vector, squared_distances: Vector, widening: Vector) -> None:
        """Multiplies each state's `widening` by its factor at the regressors `point`."""
        weights, total = self._weights, 0.0
        for j in range(len(weights)):
            weights[j] = closeness(squared_distances[j])
            total += weights[j]
        for i in range(len(self._log_factors)):
            by_place = np.exp(dot(weights, self._log_factors[i]) / total)
            level = max(point[i], 0.0) + self._level_floor[i]
            widening[i] *= by_place * level ** self._level_power[i]
