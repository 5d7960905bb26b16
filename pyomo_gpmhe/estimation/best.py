"""The best of several solves of one window."""

import numpy as np

from .._compiled import Matrices, Matrix, Struct, compiled, copy_into
from ..settings.settings import Settings
from ..window.window import Window

_BETTER = 1e-6  # A later solve must lower the cost by this.


class Best(Struct):
    cost: float  # Infinite while there is none.
    _x: Matrix
    # Each solve has the weights of its own start.
    _process_weights: Matrices
    _measurement_weights: Matrices

    def __init__(self, settings: Settings) -> None:
        stages, n, p = settings.horizon + 1, settings.system.n, settings.system.p
        self.cost, self._x = np.inf, np.zeros((stages, n))
        self._process_weights = np.zeros((stages, n, n))
        self._measurement_weights = np.zeros((stages, p, p))

    @compiled
    def offer(self, window: Window, cost: float) -> None:
        """The window as a solve has left it."""
        if cost < self.cost - _BETTER:
            self.cost = cost
            copy_into(self._x, window.x)
            copy_into(self._process_weights, window.weights.process)
            copy_into(self._measurement_weights, window.weights.measurement)

    @compiled
    def restore(self, window: Window) -> None:
        window.move_to(self._x)
        copy_into(window.weights.process, self._process_weights)
        copy_into(window.weights.measurement, self._measurement_weights)
