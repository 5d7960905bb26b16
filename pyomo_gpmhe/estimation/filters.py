"""The GP filters of Ko and Fox, as ways to linearise the newest stage of a one-step window."""

import numpy as np

from .._compiled import Array
from ..window.window import Window


class Filter:
    """The EKF, or with `unscented` the UKF. The window's Kalman recursion does the rest."""

    def __init__(self, unscented: bool) -> None:
        self.unscented = unscented

    def solve(self, window: Window, deadline: float) -> float:
        """Like the other solvers it returns a cost, which is infinite if it fails."""
        n = window.settings.system.n
        f, h = np.s_[:n], np.s_[n:]
        try:
            # h is taken about the predicted belief, and f about the updated one.
            self._linearise(window, h)
            window.recompute_latest()
            self._linearise(window, f)
        except np.linalg.LinAlgError:
            return np.inf
        return 0.0 if window.is_finite[-1] else np.inf

    def _linearise(self, window: Window, rows: slice) -> None:
        """Moves the newest stage to the belief's mean. The other rows keep their line."""
        value, jacobian, mean = window.value[-1], window.jacobian[-1], window.latest.mean
        value += jacobian @ (mean - window.x[-1])
        window.x[-1] = mean
        found = window.settings.system.linearise(window.x[-1:], window.u[-1:], with_variance=True)
        value[rows], jacobian[rows] = found.value[0, rows], found.jacobian[0, rows]
        window.variance[-1, rows] = found.variance[0, rows]
        if self.unscented:
            value[rows], jacobian[rows], unexplained = _unscented(window, rows)
            window.added[-1, rows, rows] += unexplained


def _unscented(window: Window, rows: slice) -> tuple[Array, Array, Array]:
    """The centre and the slope of the line that best fits the sigma points (α = 1, β = 2, κ = 0),
    and the covariance that it leaves over."""
    system, mean = window.settings.system, window.latest.mean
    n = system.n
    root = np.linalg.cholesky(n * window.latest.cov).T
    offsets = np.vstack([np.zeros(n), root, -root])
    u = np.tile(window.u[-1], (len(offsets), 1))
    values = system.linearise(mean + offsets, u).value[:, rows]

    ahead, behind = values[1 : n + 1], values[n + 1 :]
    centre = values[1:].mean(axis=0)  # The point in the middle has no weight in the mean.
    slope = np.linalg.solve(root, (ahead - behind) / 2).T
    left_over = values - centre - offsets @ slope.T
    weights = np.r_[2.0, np.full(2 * n, 0.5 / n)]  # In the covariance: β, and then 1/2n.
    return centre, slope, left_over.T * weights @ left_over
