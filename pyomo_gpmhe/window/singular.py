"""Physics may have no value or no slope at a point, as √level has at an empty tank."""

import numpy as np

from .._compiled import Array
from ..settings.settings import Settings

_NUDGES = np.geomspace(1e-6, 1, 19)  # Times the state's spread.


def nearest_regular(settings: Settings, x: Array, u: Array) -> Array | None:
    """About the nearest state at which it has both."""
    directions = np.vstack([np.eye(len(x)), np.ones(len(x))]) * settings.spread
    moves = np.vstack([sign * size * directions for size in _NUDGES for sign in (1, -1)])
    points = settings.clip(x + moves)
    inputs = np.tile(u, (len(points), 1))
    regular = points[settings.system.linearise(points, inputs).is_finite]
    return regular[0] if len(regular) else None
