"""The Kalman recursion along a window's linearisation: arrival cost, error bars and the filters.

Beside the usual covariance it carries that of the error e which a persistent model error d causes
under the same gains. d has unit variance, an entry for each row of [f; h], and a correlation
from one sample to the next; it acts on each row at the size of that row's noise.
"""

import numpy as np

from .._compiled import Matrix, Struct, Vector, compiled, copy_into, dot, fill
from ..settings.settings import Settings
from .matrices import Algebra
from .robust import equivalent_variance
from .stages import Stages
from .weights import StageNoise


class Belief(Struct):
    mean: Vector  # (n,)
    cov: Matrix  # (n, n)
    persistent_cov: Matrix  # (n, n) of e
    link: Matrix  # (n, n + p) The covariance between e and d.

    def __init__(self, n: int, p: int) -> None:
        self.mean, self.link = np.zeros(n), np.zeros((n, n + p))
        self.cov, self.persistent_cov = np.zeros((2, n, n))

    @compiled
    def become(self, other: "Belief") -> None:
        copy_into(self.mean, other.mean)
        copy_into(self.cov, other.cov)
        copy_into(self.persistent_cov, other.persistent_cov)
        copy_into(self.link, other.link)


class Kalman(Struct):
    """Takes a belief along `stages`, in place."""

    discount: float
    _huber: float
    _persists: Vector  # 1 for the rows of [f; h] that have a persistent error. Empty if none has.
    _correlation: float
    _algebra: Algebra
    _transition: Matrix  # A
    _row: Vector  # c, the gradient of a whitened reading.
    _gain: Vector
    _cov_row: Vector  # P·c
    _offset: Vector  # Of the mean from the point of linearisation.
    _moved_cov: Matrix  # A·P·Aᵀ
    _link_column: Vector
    _sizes: Vector  # At which d acts on the states.

    def __init__(self, settings: Settings) -> None:
        model, system, n = settings.model, settings.system, settings.system.n
        self.discount, self._huber, self._persists = 1.0, settings.huber, np.zeros(0)
        if model.calibration:
            outputs = [n + i for i, name in enumerate(model.measured) if name not in model.states]
            self._persists = np.zeros(n + system.p)
            self._persists[[*range(system.core), *outputs]] = 1.0
            self._correlation = model.calibration.correlation
        self._algebra = Algebra(n)
        self._row, self._gain, self._cov_row = np.zeros((3, n))
        self._offset, self._link_column, self._sizes = np.zeros((3, n))
        self._transition, self._moved_cov = np.zeros((2, n, n))

    @compiled
    def condition(self, belief: Belief, stages: Stages, noise: StageNoise, k: int) -> None:
        """On stage k's readings. Whitened, they are independent, so it takes one at a time:

        gain = P·c / (cᵀP·c + r),  mean ← mean + gain·(y − h(mean))
        """
        mean, row, gain = belief.mean, self._row, self._gain
        n, weight = len(mean), noise.measurement[k]
        for signal in range(len(weight)):
            if weight[signal, signal] == 0:
                continue
            residual = stages.weighted_residual(k, weight[signal], row)
            variance = equivalent_variance(residual, self._huber)
            for i in range(n):
                residual -= row[i] * (mean[i] - stages.x[k, i])
                gain[i] = dot(belief.cov[i], row)
            innovation_variance = variance + dot(row, gain)
            for i in range(n):
                gain[i] /= innovation_variance
                mean[i] += gain[i] * residual
            self._apply_gain(belief.cov, row, gain, variance)
            if len(self._persists):
                self._condition_persistent(belief, n + signal)

    @compiled
    def _apply_gain(self, cov: Matrix, row: Vector, gain: Vector, variance: float) -> None:
        """P ← (I − gain·cᵀ) P (I − gain·cᵀ)ᵀ + r·gain·gainᵀ. Joseph's form survives rounding."""
        n, cov_row = len(cov), self._cov_row
        for i in range(n):
            cov_row[i] = dot(cov[i], row)
        for i in range(n):
            left = 0.0
            for j in range(n):
                cov[i, j] -= gain[i] * cov_row[j]
                left += cov[i, j] * row[j]
            for j in range(n):
                cov[i, j] += (variance * gain[i] - left) * gain[j]
        for i in range(n):
            for j in range(i):
                cov[i, j] = cov[j, i] = (cov[i, j] + cov[j, i]) / 2

    @compiled
    def _condition_persistent(self, belief: Belief, entry: int) -> None:
        """e ← (I − gain·cᵀ)·e − gain·size·d[entry]"""
        cov, link, row, gain = belief.persistent_cov, belief.link, self._row, self._gain
        n, size = len(cov), self._persists[entry]
        self._apply_gain(cov, row, gain, size * size)
        for b in range(link.shape[1]):
            seen = 0.0
            for i in range(n):
                seen += row[i] * link[i, b]
            for i in range(n):
                link[i, b] -= gain[i] * seen
        for i in range(n):
            for j in range(n):
                cov[i, j] -= size * (link[i, entry] * gain[j] + gain[i] * link[j, entry])
        for i in range(n):
            link[i, entry] -= size * gain[i]

    @compiled
    def predict(self, belief: Belief, stages: Stages, noise: StageNoise, k: int) -> None:
        """From stage k to the next:  mean ← f(mean),  P ← A·P·Aᵀ / discount + Σx"""
        if stages.length[k] == 0:
            return
        mean, a, offset = belief.mean, self._transition, self._offset
        n, moved = len(mean), self._moved_cov
        stages.transition(k, a)
        for i in range(n):
            offset[i] = mean[i] - stages.x[k, i]
        stages.predict(k, mean)
        fill(moved, 0.0)
        self._algebra.add_sandwich(a, belief.cov, moved)
        for i in range(n):
            mean[i] += dot(a[i], offset)
            for j in range(n):
                belief.cov[i, j] = moved[i, j] / self.discount + noise.process_cov[k, i, j]
        if len(self._persists):
            self._predict_persistent(belief, noise.process_cov[k], stages.length[k])

    @compiled
    def _predict_persistent(self, belief: Belief, process_cov: Matrix, length: float) -> None:
        """e ← A·e + size∘d[:n], and d keeps a share of itself."""
        cov, link, a, moved = belief.persistent_cov, belief.link, self._transition, self._moved_cov
        n, column, size = len(cov), self._link_column, self._sizes
        kept = self._correlation if length == 1 else self._correlation**length
        fill(moved, 0.0)
        self._algebra.add_sandwich(a, cov, moved)
        for b in range(link.shape[1]):
            for i in range(n):
                column[i] = link[i, b]
            for i in range(n):
                link[i, b] = dot(a[i], column)
        for i in range(n):
            size[i] = self._persists[i] * np.sqrt(length * process_cov[i, i])
        for i in range(n):
            for j in range(n):
                cov[i, j] = moved[i, j] + link[i, j] * size[j] + size[i] * link[j, i]
            cov[i, i] += size[i] * size[i]
        for i in range(n):
            link[i, i] += size[i]
            for b in range(link.shape[1]):
                link[i, b] *= kept
