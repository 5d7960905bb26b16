"""How far the plant is from where its model was trained."""

import numpy as np

from .._compiled import Indices, Matrix, Struct, Vector, compiled, fill
from ..model.model import Model
from .flags import EXTRAPOLATION, Flags

# A cause is named if it has this share of the largest one's part in the distance, or of the
# largest weight in a tie.
_LARGE_PART, _INVOLVED = 0.3, 0.2


class Novelty(Struct):
    """Each measure is 1 at the edge of the training data, and flags extrapolation beyond that."""

    squared_distances: Vector  # To each of the region's points, in radii.

    _flags: Flags
    _columns: Matrix  # (regressors, points) of the region.
    _per_radius: Vector  # (regressors,)
    _column_causes: Indices
    _parts: Vector
    # See `Ties`. These are over the signals that have a part in one.
    _tied: Indices
    _tie_causes: Indices
    _tie_centre: Vector
    _tie_scale: Vector
    _ties: Matrix
    _weights: Vector

    def __init__(self, model: Model, flags: Flags) -> None:
        region, ties, signals = model.region, model.ties, model.inputs + model.measured
        self._flags, self._columns = flags, region.points.T
        self._per_radius = 1 / (region.unit * region.radius)
        sources = [term.input for term in model.input_terms]
        self._column_causes = flags.causes([*model.transition, *model.inputs, *sources])
        self.squared_distances = np.zeros(len(region.points))
        self._parts = np.zeros(len(self._columns))

        directions = ties.directions if ties else np.zeros((0, len(signals)))
        self._tied = np.flatnonzero(directions.any(axis=0))
        self._ties, self._weights = directions[:, self._tied], np.zeros(len(self._tied))
        self._tie_causes = flags.causes(signals)[self._tied]
        self._tie_centre = ties.centre[self._tied] if ties else np.zeros(0)
        self._tie_scale = ties.scale[self._tied] if ties else np.zeros(0)

    @compiled
    def distance(self, point: Vector) -> float:
        """From the regressors `point` to the nearest of the region's."""
        squares, columns = self.squared_distances, self._columns
        fill(squares, 0.0)
        for a in range(len(point)):
            here, per_radius = point[a], self._per_radius[a]
            for i in range(len(squares)):
                gap = (columns[a, i] - here) * per_radius
                squares[i] += gap * gap
        nearest, least = 0, squares[0]
        for i in range(len(squares)):
            if squares[i] < least:
                nearest, least = i, squares[i]
        if least > 1:
            for a in range(len(point)):
                gap = (columns[a, nearest] - point[a]) * self._per_radius[a]
                self._parts[a] = gap * gap
            self._flags.add_largest(EXTRAPOLATION, self._column_causes, self._parts, _LARGE_PART)
        return np.sqrt(least)

    @compiled
    def parting(self, signals: Vector) -> float:
        """Of the tie that is broken most. It is 0 if all hold, or if a tied signal is missing."""
        worst, most = 0, 0.0
        for tie in range(len(self._ties)):
            strain = 0.0
            for j in range(len(self._tied)):
                standard = (signals[self._tied[j]] - self._tie_centre[j]) / self._tie_scale[j]
                strain += self._ties[tie, j] * standard
            if abs(strain) > most:
                worst, most = tie, abs(strain)
        if most <= 1:
            return 0.0
        for j in range(len(self._tied)):
            self._weights[j] = abs(self._ties[worst, j])
        self._flags.add_largest(EXTRAPOLATION, self._tie_causes, self._weights, _INVOLVED)
        return most
