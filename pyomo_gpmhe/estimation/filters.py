"""The GP filters of Ko and Fox, as ways to linearise the newest stage of a one-step window."""

import numpy as np

from .._compiled import Array
from ..mhe.window import Window


class Filter:
    """The EKF, or with `unscented` the UKF. The window's Kalman recursion does the rest."""

    def __init__(self, unscented: bool) -> None:
        self.unscented = unscented

    def solve(self, window: Window, deadline: float) -> float | None:
        n = window.settings.system.n
        f, h = np.s_[:n], np.s_[n:]
        try:
            # h is taken about the predicted belief, and f about the updated one.
            self._linearise(window, h)
            window.recompute_latest()
            self._linearise(window, f)
        except np.linalg.LinAlgError:
            return None
        return 0.0 if np.isfinite(window.expansion[-1]).all() else None

    def _linearise(self, window: Window, rows: slice) -> None:
        mean, cov = window.latest.mean, window.latest.cov
        expansion = window.expansion[-1]
        expansion[:, 0] += expansion[:, 1:] @ (mean - window.x[-1])
        window.x[-1] = mean
        at = window.settings.system.linearise(window.x[-1:], window.u[-1:], True)
        found, variance = at.expansion, at.variance
        expansion[rows], window.variance[-1, rows] = found[0, rows], variance[0, rows]
        if self.unscented:
            expansion[rows], unexplained = _unscented(window, mean, cov, rows)
            window.added[-1, rows, rows] += unexplained


def _unscented(window: Window, mean: Array, cov: Array, rows: slice) -> tuple[Array, Array]:
    """The line that best fits the sigma points (α = 1, β = 2, κ = 0), and what it leaves over."""
    n = len(mean)
    root = np.linalg.cholesky(n * cov).T
    offsets = np.vstack([np.zeros(n), root, -root])
    u = np.tile(window.u[-1], (2 * n + 1, 1))
    values = window.settings.system.linearise(mean + offsets, u).value[:, rows]
    centre = values[1:].mean(axis=0)
    slope = np.linalg.solve(root, (values[1 : n + 1] - values[n + 1 :]) / 2).T
    left = values - centre - offsets @ slope.T
    return np.c_[centre, slope], left.T * np.r_[2.0, np.full(2 * n, 0.5 / n)] @ left
