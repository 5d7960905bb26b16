"""Other places to start from, for when a window may have several local minima."""

import numpy as np

from .._compiled import Array
from ..mhe.window import Window

_CANDIDATES = 24
_FIRST_SAMPLES = 15
_PLAUSIBLE = np.linspace(-2.25, 2.25, 10)  # Standard deviations of the arrival cost.
_UNLIKELY = 2.0  # Standard deviations of the cost, which is χ² in the number of readings.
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


def fits_badly(window: Window, cost: float | None) -> bool:
    """A substrate that runs out sooner than expected is another minimum, and no slope leads there.
    Balances would carry that mistake to the end of the run."""
    if not window.settings.model.learned or cost is None:
        return False
    readings = int(np.isfinite(window.y).sum())
    return readings > 0 and cost > readings + _UNLIKELY * (2 * readings) ** 0.5


def other_starts(window: Window) -> list[Array]:
    """Simulated trajectories: the central one, and those of the rest that follow the window's
    measurements best. The first few measurements rank them poorly, so more are taken then."""
    settings, system = window.settings, window.settings.system
    starts = _about_the_arrival(window) if settings.model.learned else _training_states(window)
    with np.errstate(all="ignore"):  # A trajectory that blows up is dropped below.
        x = window.simulate(starts)
        used, y = x[:, window.first :], window.y[window.first :]
        u = np.tile(window.u[window.first :], (len(x), 1))
        h = system.linearise(used.reshape(len(u), -1), u).h
        squares = (h.reshape(len(x), *y.shape) - y) ** 2 / settings.measurement_cov.diagonal()
        misfit = np.where(np.isnan(y), 0.0, squares).sum(axis=(1, 2))
    chosen = [0, *(1 + np.argsort(misfit[1:])[: 4 if window.filled <= 3 else 1])]
    return [x[i] for i in chosen if np.isfinite(x[i]).all()]


def _training_states(window: Window) -> Array:
    core = window.settings.system.core
    points = window.settings.model.region.points[:_CANDIDATES, :core]
    starts = np.tile(window.x[0], (len(points), 1))
    starts[:, :core] = points
    return starts


def _about_the_arrival(window: Window) -> Array:
    """Each state moves, and takes along what is correlated with it. Balances leave no way back
    from a start that cannot be."""
    (mean, cov), core = window.prior(), window.settings.system.core
    directions = cov[:core] / np.sqrt(cov.diagonal()[:core, None])
    return np.vstack([mean, *(mean + size * directions for size in _PLAUSIBLE)])
