"""Solves a `filtering` window by Gauss-Newton steps, without Pyomo."""

import numpy as np

from .._compiled import Matrix, Struct, compiled, copy_into
from ..mhe.gauss_newton import GaussNewton
from ..mhe.settings import Settings
from ..mhe.window import Window
from ..model.linearisation import SLOPES, VARIANCES

TOLERANCE, ITERATIONS = 1e-3, 20
_ROUGHNESS = 0.1  # A gain in cost that a jump may undo. See `System.is_rough`.


class RealtimeSolver(Struct):
    """For windows of so many `stages`. It has converged once a step promises less than the
    `tolerance`. A scout saves time by leaving the window without the GPs' variances."""

    cost: float  # Where the last solve ended.
    _tolerance: float
    _iterations: int
    _roughness: float
    _detail: int
    _gauss_newton: GaussNewton
    _best: Matrix

    def __init__(
        self,
        settings: Settings,
        stages: int,
        tolerance: float = TOLERANCE,
        iterations: int = ITERATIONS,
        is_scout: bool = False,
    ) -> None:
        self._tolerance, self._iterations = tolerance, iterations
        self._roughness = _ROUGHNESS if settings.system.is_rough else 0.0
        self._detail = SLOPES if is_scout else VARIANCES
        self._gauss_newton = GaussNewton(settings, stages)
        self._best = np.zeros((stages, settings.system.n))

    @compiled
    def solve(self, window: Window) -> bool:
        """Leaves a weighed window at the best point that it finds, and says if it converged."""
        newton, best = self._gauss_newton, self._best
        self.cost = promised_at_best = np.inf
        copy_into(best, window.x)
        for _ in range(self._iterations + 1):
            newton.step(window, self._tolerance)
            if newton.cost <= self.cost:
                self.cost, promised_at_best = newton.cost, newton.decrease
                if newton.decrease < self._tolerance:
                    return True
                copy_into(best, window.x)
                if not np.isfinite(newton.decrease):
                    break
            elif promised_at_best < self._roughness:
                self._move(window, best)
                return True
            else:  # The step was too long for the linearisation.
                for k in range(len(best)):
                    for i in range(best.shape[1]):
                        newton.target[k, i] = (window.x[k, i] + best[k, i]) / 2
            self._move(window, newton.target)
        self._move(window, best)
        return False

    @compiled
    def _move(self, window: Window, x: Matrix) -> None:
        copy_into(window.x, x)
        window.linearise(window.first, self._detail)
