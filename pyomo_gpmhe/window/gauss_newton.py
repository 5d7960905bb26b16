"""One Gauss-Newton step on the `filtering` problem, with the noise eliminated.

The unknowns are the changes to the states, stage by stage from the first in use. Each square
ties at most two stages together, so the normal matrix is banded.
"""

import numpy as np

from .._compiled import Matrix, Struct, Vector, compiled, dot, fill
from ..settings.settings import Settings
from .banded import BoxSolver, Quadratic
from .robust import equivalent_variance, loss
from .window import Window

_MOST_REWEIGHTINGS = 60
_SETTLED = 0.01  # Times the tolerance: a reweighting that gains less is the last.


class GaussNewton(Struct):
    """For windows of so many `stages`. Costs are the block's."""

    cost: float  # At the window's states.
    decrease: float  # What the linearisation promises, or NaN if it has no optimum.
    target: Matrix  # (stages, n) That optimum.

    _dynamics: Quadratic  # The arrival cost and the process noise.
    _whole: Quadratic  # With the readings too.
    _box: BoxSolver
    _ages: Vector  # The discount to the power of each stage's age.
    # For each stage and signal, of the whitened h − y:
    _misses: Vector
    _gradients: Matrix
    _misses_after: Vector  # After the step.
    _row: Vector  # (2n,)
    _noise: Vector  # (n,)
    _transition: Matrix
    _slopes: Vector

    def __init__(self, settings: Settings, stages: int) -> None:
        n, p = settings.system.n, settings.system.p
        shape = stages * n, 2 * n
        self._dynamics, self._whole = Quadratic(*shape), Quadratic(*shape)
        self._box, self._slopes = BoxSolver(*shape), np.zeros(stages * n)
        self.target, self._ages = np.zeros((stages, n)), np.ones(stages)
        self._misses, self._misses_after = np.zeros((2, stages * p))
        self._gradients = np.zeros((stages * p, n))
        self._row, self._noise, self._transition = np.zeros(2 * n), np.zeros(n), np.zeros((n, n))

    @compiled
    def step(self, window: Window, tolerance: float) -> None:
        """On a window that has been weighed. It stays where it is."""
        settings, box, first, n = window.settings, self._box, window.first, window.x.shape[1]
        for k in range(window.now, first, -1):
            self._ages[k - 1] = window.discount * self._ages[k]
        self._dynamics.clear((window.now + 1 - first) * n)
        self.cost = 2 * (self._add_dynamics(window) + self._take_readings(window))
        fill(box.sides, 0)
        for k in range(first, window.now + 1):
            for j in range(n):
                box.low[(k - first) * n + j] = settings.lower[j] - window.x[k, j]
                box.high[(k - first) * n + j] = settings.upper[j] - window.x[k, j]
        self.decrease = 2 * self._minimise(window, tolerance)
        for k in range(window.now + 1):
            used = max(k, first)  # Unused stages copy the first one in use.
            for j in range(n):
                self.target[k, j] = window.x[used, j] + box.step[(used - first) * n + j]
            settings.keep_in_bounds(self.target[k])

    @compiled
    def _add_dynamics(self, window: Window) -> float:
        """‖W·(x − prior)‖², and ‖W·w‖² for each w = x(k + 1) − f(x(k)). Returns their sum."""
        quadratic, row, noise, a = self._dynamics, self._row, self._noise, self._transition
        first, n, total = window.first, len(noise), 0.0
        for j in range(n):
            noise[j] = window.x[first, j] - window.prior[j]
        for i in range(n):
            value = dot(window.prior_weight[i], noise)
            quadratic.add_square(0, window.prior_weight[i], value, self._ages[first])
            total += self._ages[first] * value * value
        for k in range(first, window.now):
            weight, age = window.weights.process[k], self._ages[k + 1]
            window.transition(k, a)
            window.predict(k, noise)
            for j in range(n):
                noise[j] = window.x[k + 1, j] - noise[j]
            for i in range(n):
                value = 0.0
                fill(row, 0.0)
                for j in range(i + 1):
                    value += weight[i, j] * noise[j]
                    row[n + j] = weight[i, j]
                    for b in range(n):
                        row[b] -= weight[i, j] * a[j, b]
                quadratic.add_square((k - first) * n, row[: n + i + 1], value, age)
                total += age * value * value
        return total

    @compiled
    def _take_readings(self, window: Window) -> float:
        """Returns their loss."""
        p, total = window.y.shape[1], 0.0
        for k in range(window.first, window.now + 1):
            for signal in range(p):
                r, weights = k * p + signal, window.weights.measurement[k, signal]
                miss = -window.weighted_residual(k, weights, self._gradients[r])
                self._misses[r] = self._misses_after[r] = miss
                total += self._ages[k] * loss(miss, window.settings.huber)
        return total

    @compiled
    def _minimise(self, window: Window, tolerance: float) -> float:
        """The robust loss by reweighted squares, each pass of which lowers it. Returns the gain."""
        first, huber = window.first, window.settings.huber
        n, p = window.settings.system.n, window.settings.system.p
        misses, after, step, gain = self._misses, self._misses_after, self._box.step, 0.0
        for _ in range(_MOST_REWEIGHTINGS if np.isfinite(huber) else 1):
            self._whole.become(self._dynamics)
            for k in range(first, window.now + 1):
                for r in range(k * p, (k + 1) * p):
                    share = self._ages[k] / equivalent_variance(after[r], huber)
                    self._whole.add_square((k - first) * n, self._gradients[r], misses[r], share)
            if not self._box.minimise(self._whole):
                return np.nan
            last_gain, gain = gain, 0.0
            self._dynamics.take_slopes(step, self._slopes)
            for i in range(self._dynamics.size):
                gain -= step[i] * (self._dynamics.gradient[i] + self._slopes[i])
            for k in range(first, window.now + 1):
                for r in range(k * p, (k + 1) * p):
                    after[r] = misses[r] + dot(self._gradients[r], step[(k - first) * n :])
                    gain += self._ages[k] * (loss(misses[r], huber) - loss(after[r], huber))
            if not gain - last_gain > _SETTLED * tolerance:
                break
        return gain
