"""Whether a model's estimates would run away, given longer than the held-out data is."""

import numpy as np

from ..model.model import Model
from ..model.system import System

_LONGER = 10  # Times the longest run.
_RUNAWAY = 100.0  # Times the state's spread.
_MOST_STEPS = 3000


def diverges(model: Model, longest_run: int) -> bool:
    """Far from the data the GPs fade, and the linear part is left. If that is unstable in a way
    that the measured signals do not show, the Kalman filter's variance grows without bound."""
    system = System(model)
    a, c = system.matrix[: system.n, : system.n], system.matrix[system.n :, : system.n]
    if model.physics or np.abs(np.linalg.eigvals(a)).max() <= 1:
        return False
    spread, samples = model.region.scale[: system.n], _LONGER * longest_run
    stride = 1 + samples // _MOST_STEPS
    cov, step = np.diag(spread**2), np.linalg.matrix_power(a, stride)
    for _ in range(samples // stride):
        gain = np.linalg.solve(c @ cov @ c.T + model.measurement_cov / stride, c @ cov).T
        cov = step @ (cov - gain @ c @ cov) @ step.T
        if not (cov.diagonal() < (_RUNAWAY * spread) ** 2).all():
            return True
    return False
