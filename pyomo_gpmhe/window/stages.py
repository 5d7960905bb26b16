"""A stretch of samples, with the model linearised at each."""

import numpy as np

from .._compiled import Matrix, Vector, compiled, fill
from ..model.linearisation import Linearisation
from ..model.system import System


class Stages(Linearisation):
    """A step of `length` samples goes from x to x + length·(f(x) − x)."""

    time: Vector  # (stages,) −∞ where there has been no sample.
    y: Matrix  # (stages, p) NaN where a reading is missing.
    length: Vector  # (stages,) From each stage to the next, in samples.

    def __init__(self, system: System, count: int) -> None:
        super().__init__(np.zeros((count, system.n)), np.zeros((count, system.m)), system.p)
        self.time, self.length = np.full(count, -np.inf), np.zeros(count)
        self.y = np.full((count, system.p), np.nan)

    @compiled
    def predict(self, k: int, out: Vector) -> None:
        """The state that follows stage k's without noise."""
        for i in range(len(out)):
            here, f = self.x[k, i], self.value[k, i]
            out[i] = f if self.length[k] == 1 else here + self.length[k] * (f - here)

    @compiled
    def transition(self, k: int, out: Matrix) -> None:
        """A, the Jacobian of `predict`."""
        length = self.length[k]
        for i in range(len(out)):
            for j in range(len(out)):
                out[i, j] = length * self.jacobian[k, i, j]
            out[i, i] += 1 - length

    @compiled
    def weighted_residual(self, k: int, weights: Vector, gradient: Vector) -> float:
        """weightsᵀ(y − h) at stage k, and the gradient of weightsᵀh. Missing readings have none."""
        n, residual = len(gradient), 0.0
        fill(gradient, 0.0)
        for signal in range(len(weights)):
            weight = weights[signal]
            if weight != 0:
                residual += weight * (self.y[k, signal] - self.value[k, n + signal])
                for j in range(n):
                    gradient[j] += weight * self.jacobian[k, n + signal, j]
        return residual
