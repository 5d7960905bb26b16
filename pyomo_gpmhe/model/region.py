"""Where the training data was."""

from dataclasses import dataclass, replace

import numpy as np

from .._compiled import Array

_POINTS = 200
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
        scaled = np.asfortranarray(scaled)  # NumPy sums short rows far faster by column.
        # Farthest-point sampling, starting from the most central row.
        chosen = [int(np.linalg.norm(scaled, axis=1).argmin())]
        distance = np.full(len(pool), np.inf)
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

    @property
    def unit(self) -> Array:
        """Of each column, in measuring distances."""
        return self.scale if self.relevance is None else self.scale / self.relevance
