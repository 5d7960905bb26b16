"""Other places to start from, for when a window may have several local minima."""

import numpy as np

from .._compiled import Array
from ..mhe.window import Window

_CANDIDATES = 24


def other_starts(window: Window) -> list[Array]:
    """Two trajectories simulated from training states: the central one, and the one of the
    rest that follows the window's measurements best."""
    settings, system = window.settings, window.settings.system
    x = window.simulate(settings.model.region.points[:_CANDIDATES, : system.n])
    u = np.tile(window.u, (len(x), 1))
    h = system.linearise(x.reshape(len(u), -1), u, False)[0][:, system.n :, 0]
    squares = (
        h.reshape(len(x), *window.y.shape) - window.y
    ) ** 2 / settings.measurement_cov.diagonal()
    misfit = np.where(np.isnan(window.y), 0.0, squares).sum(axis=(1, 2))
    chosen = [0, *(1 + np.argsort(misfit[1:])[:1])]
    return [x[i] for i in chosen if np.isfinite(x[i]).all()]
