"""Other places to start from, for when a window may have several local minima."""

import numpy as np

from .._compiled import Array
from ..mhe.window import Window

_CANDIDATES = 24
_FIRST_SAMPLES = 15
_PLAUSIBLE = 2.0  # Standard deviations of the arrival cost.
_MOST_VARYING_STATES = 4  # Beyond, each cold solve with the paper's weights takes many seconds.


def wants_other_starts(window: Window) -> bool:
    """From a bad prior, the first windows have several. A run's own start is a good one."""
    if window.settings.scheme.weights_vary and window.settings.system.n > _MOST_VARYING_STATES:
        return False
    if window.settings.is_charged:
        return False
    return (
        0 < window.filled < min(window.now, _FIRST_SAMPLES) and not window.settings.system.is_linear
    )


def other_starts(window: Window) -> list[Array]:
    """Trajectories simulated from training states: the central one, and those of the rest that
    follow the window's measurements best. The first few measurements rank them poorly, so more
    are taken then."""
    settings, system = window.settings, window.settings.system
    points = settings.model.region.points[:_CANDIDATES, : system.core]
    starts = np.tile(window.x[0], (len(points), 1))
    starts[:, : system.core] = points
    if settings.model.learned:  # Its balances leave no way back from a start that cannot be.
        mean, cov = window.prior()
        reach = _PLAUSIBLE * np.sqrt(cov.diagonal())
        starts = np.clip(starts, mean - reach, mean + reach)
    with np.errstate(all="ignore"):  # A trajectory that blows up is dropped below.
        x = window.simulate(starts)
        used, y = x[:, window.first :], window.y[window.first :]
        u = np.tile(window.u[window.first :], (len(x), 1))
        h = system.linearise(used.reshape(len(u), -1), u, False)[0][:, system.n :, 0]
        squares = (h.reshape(len(x), *y.shape) - y) ** 2 / settings.measurement_cov.diagonal()
        misfit = np.where(np.isnan(y), 0.0, squares).sum(axis=(1, 2))
    chosen = [0, *(1 + np.argsort(misfit[1:])[: 4 if window.filled <= 3 else 1])]
    return [x[i] for i in chosen if np.isfinite(x[i]).all()]
