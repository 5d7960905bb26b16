"""Where the training data was."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._compiled import Array, compiled

_POINTS = 200
_LARGE_PART = 0.3
_POOL_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Region:
    """Training rows that cover the rest. Columns are the regressors: states, then inputs."""

    points: Array  # (N, D)
    mean: Array  # (D,)
    scale: Array  # (D,)
    radius: float  # in units of `scale`; a point this near to one of `points` is inside
    # (D,) A factor on each column's distance, for equations that hold wherever some columns are.
    relevance: Array | None = None

    @classmethod
    def around(
        cls, rows: Array, emphasis: Array | float = 1.0, relevance: Array | None = None
    ) -> "Region":
        """A column with less `emphasis` must move further to leave the region."""
        from scipy.spatial import KDTree

        mean, scale = rows.mean(axis=0), rows.std(axis=0)
        scale = np.where(scale > 1e-12 * np.abs(mean), scale, np.maximum(np.abs(mean), 1.0))
        scale /= emphasis
        pool = rows[:: 1 + len(rows) // _POOL_ROWS]
        scaled = (pool - mean) / scale * (1.0 if relevance is None else relevance)
        # Farthest-point sampling, starting from the most central row.
        chosen, distance = (
            [int(np.linalg.norm(scaled, axis=1).argmin())],
            np.full(len(pool), np.inf),
        )
        while True:
            distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
            if len(chosen) == _POINTS or distance.max() == 0:
                break
            chosen.append(int(distance.argmax()))
        spacing = (
            KDTree(scaled[chosen]).query(scaled[chosen], k=2)[0][:, 1] if len(chosen) > 1 else 0
        )
        return cls(pool[chosen], mean, scale, max(1.0, 1.5 * float(np.median(spacing))), relevance)

    @classmethod
    def everywhere(cls, low: Array, high: Array) -> "Region":
        """For a model that has no training data, with its points spread over a likely box."""
        box = cls.around(low + (high - low) * np.random.default_rng(0).random((_POINTS, len(low))))
        return replace(box, radius=np.inf)

    @cached_property
    def _unit(self) -> Array:
        return self.scale if self.relevance is None else self.scale / self.relevance

    def distances(self, point: Array) -> Array:
        """To each of the points, in radii. With all above 1, it is extrapolation."""
        return _distances(self.points, self._unit, point) / self.radius

    def outlying(self, point: Array) -> list[int]:
        """The columns that make most of the distance to the nearest, the largest first."""
        squares = ((self.points - point) / self._unit) ** 2
        parts = squares[squares.sum(axis=1).argmin()]
        return [i for i in np.argsort(-parts).tolist() if parts[i] >= _LARGE_PART * parts.max()]


@compiled
def _distances(points: Array, scale: Array, point: Array) -> Array:
    found = np.empty(len(points))
    for i in range(len(points)):
        total = 0.0
        for a in range(len(point)):
            total += ((points[i, a] - point[a]) / scale[a]) ** 2
        found[i] = np.sqrt(total)
    return found
