"""Whether a model's estimates would run away, given longer than the held-out data is."""

import numpy as np

from ..model.model import Model
from ..model.system import System

_LONGER = 10  # Times the longest run.
_RUNAWAY = 100.0  # Times the state's spread.
_MOST_STEPS = 3000


def diverges(model: Model, longest_run: int) -> bool:
    """Far from the data the GPs fade, and the linear part is left: x⁺ = A·x and y = C·x. If that is
    unstable in a way that y does not show, the Kalman filter's variance grows without bound."""
    system = System(model)
    a = system.matrix[: system.n, : system.n]
    c = system.matrix[system.n :, : system.n]
    if model.physics or np.abs(np.linalg.eigvals(a)).max() <= 1:
        return False

    samples = _LONGER * longest_run
    stride = 1 + samples // _MOST_STEPS  # The filter takes this many samples as one.
    step = np.linalg.matrix_power(a, stride)
    spread = model.region.scale[: system.n]
    cov = np.diag(spread**2)
    for _ in range(samples // stride):
        gain = np.linalg.solve(c @ cov @ c.T + model.measurement_cov / stride, c @ cov).T
        cov = step @ (cov - gain @ c @ cov) @ step.T
        if not (cov.diagonal() < (_RUNAWAY * spread) ** 2).all():
            return True
    return False
