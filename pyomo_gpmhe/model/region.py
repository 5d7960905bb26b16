"""Where the training data was."""

from dataclasses import dataclass, replace

import numpy as np

from .._compiled import Array

_POINTS = 200
_POOL_ROWS = 20_000  # The points are chosen from about so many rows at most, for speed.
_ROUNDING = 1e-12  # A column that varies by less than this share of its size is constant.
# The radius is at least one standard deviation, and must close the gaps between the points.
_LEAST_RADIUS, _RADIUS_IN_SPACINGS = 1.0, 1.5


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
        mean, spread = rows.mean(axis=0), rows.std(axis=0)
        varies = spread > _ROUNDING * np.abs(mean)
        scale = np.where(varies, spread, np.maximum(np.abs(mean), 1.0)) / emphasis

        pool = rows[:: 1 + len(rows) // _POOL_ROWS]
        scaled = (pool - mean) / scale
        if relevance is not None:
            scaled = scaled * relevance
        chosen = _farthest_points(scaled)
        radius = max(_LEAST_RADIUS, _RADIUS_IN_SPACINGS * _usual_spacing(scaled[chosen]))
        return cls(pool[chosen], mean, scale, radius, relevance)

    @classmethod
    def everywhere(cls, low: Array, high: Array) -> "Region":
        """For a model that has no training data, with its points spread over a likely box."""
        shares = np.random.default_rng(0).random((_POINTS, len(low)))
        return replace(cls.around(low + (high - low) * shares), radius=np.inf)

    @property
    def unit(self) -> Array:
        """Of each column, in measuring distances."""
        return self.scale if self.relevance is None else self.scale / self.relevance


def _farthest_points(rows: Array) -> list[int]:
    """The most central row, and then again and again the one farthest from all that are chosen."""
    rows = np.asfortranarray(rows)  # NumPy sums short rows far faster by column.
    chosen = [int(np.linalg.norm(rows, axis=1).argmin())]
    distance = np.full(len(rows), np.inf)
    while len(chosen) < _POINTS:
        distance = np.minimum(distance, np.linalg.norm(rows - rows[chosen[-1]], axis=1))
        if distance.max() == 0:
            break
        chosen.append(int(distance.argmax()))
    return chosen


def _usual_spacing(points: Array) -> float:
    """The median distance from a point to its nearest neighbour."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return 0.0
    distances, _ = KDTree(points).query(points, k=2)  # The nearest is the point itself.
    return float(np.median(distances[:, 1]))
