"""Physics may have no value or no slope at a point, as √level has at an empty tank."""

import numpy as np

from .._compiled import Array
from .settings import Settings

_NUDGES = (1e-6, 1e-4, 1e-2, 0.1, 1.0)  # Times the state's spread.


def nearest_regular(settings: Settings, x: Array, u: Array) -> tuple[Array, Array, Array] | None:
    """About the nearest state at which it has both, with the linearisation there."""
    directions = np.vstack([np.eye(len(x)), np.ones(len(x))]) * settings.spread
    moves = np.vstack([sign * size * directions for size in _NUDGES for sign in (1, -1)])
    points = settings.clip(x + moves)
    expansion, variance = settings.system.linearise(points, np.tile(u, (len(points), 1)))
    regular = np.flatnonzero(np.isfinite(expansion).all(axis=(1, 2)))
    return (
        (points[regular[0]], expansion[regular[0]], variance[regular[0]]) if len(regular) else None
    )
