"""Solves a `filtering` window by Gauss-Newton steps, without Pyomo."""

import numpy as np

from .._compiled import Matrix, Struct, compiled, copy_into
from ..model.linearisation import SLOPES, VARIANCES
from ..settings.settings import Settings
from ..window.gauss_newton import GaussNewton
from ..window.window import Window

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
            is_better = newton.cost <= self.cost
            if is_better:
                self.cost, promised_at_best = newton.cost, newton.decrease
                if newton.decrease < self._tolerance:
                    return True
                copy_into(best, window.x)
                if not np.isfinite(newton.decrease):
                    break
                self._move(window, newton.target)
            elif promised_at_best < self._roughness:  # The optimum lies on a jump.
                self._move(window, best)
                return True
            else:  # The step was too long for the linearisation.
                self._go_halfway_back(window)
        self._move(window, best)
        return False

    @compiled
    def _go_halfway_back(self, window: Window) -> None:
        for k in range(len(window.x)):
            for i in range(window.x.shape[1]):
                window.x[k, i] = (window.x[k, i] + self._best[k, i]) / 2
        window.linearise(window.first, self._detail)

    @compiled
    def _move(self, window: Window, x: Matrix) -> None:
        copy_into(window.x, x)
        window.linearise(window.first, self._detail)
