"""The Kalman recursion along a window's linearisation: arrival cost, error bars and the filters.

Beside the usual covariance it carries that of the error which a persistent model error d causes
under the same gains. d has unit variance, an entry for each row of [f; h], and a correlation
from one sample to the next; it acts on each row at the size of that row's noise.
"""

from typing import NamedTuple

import numpy as np

from .._compiled import Array, compiled
from .matrices import add_sandwich, stage_jacobians, whitened_reading


class Belief(NamedTuple):
    mean: Array  # (n,)
    cov: Array  # (n, n)
    persistent_cov: Array  # (n, n)
    link: Array  # (n, n + p) between that error and d

    @classmethod
    def starting(cls, mean: Array, cov: Array, p: int) -> "Belief":
        return cls(
            mean.copy(), cov.copy(), np.zeros_like(cov), np.zeros((len(mean), len(mean) + p))
        )

    def copy(self) -> "Belief":
        return Belief(
            self.mean.copy(), self.cov.copy(), self.persistent_cov.copy(), self.link.copy()
        )


@compiled
def _joseph(cov: Array, row: Array, gain: Array, noise: float, seen: Array) -> None:
    """cov = (I − gain·rowᵀ) cov (I − gain·rowᵀ)ᵀ + noise·gain·gainᵀ, which survives rounding."""
    n = len(cov)
    for i in range(n):
        seen[i] = 0.0
        for j in range(n):
            seen[i] += cov[i, j] * row[j]
    for i in range(n):
        left = 0.0
        for j in range(n):
            cov[i, j] -= gain[i] * seen[j]
            left += cov[i, j] * row[j]
        for j in range(n):
            cov[i, j] += (noise * gain[i] - left) * gain[j]
    for i in range(n):
        for j in range(i):
            cov[i, j] = cov[j, i] = (cov[i, j] + cov[j, i]) / 2


@compiled
def _condition(
    x: Array,
    row: Array,
    residual: float,
    noise: float,
    mean: Array,
    cov: Array,
    gain: Array,
    work: Array,
) -> None:
    """On one scalar reading, whose `residual` and gradient `row` were taken at `x`."""
    spread = noise
    for i in range(len(mean)):
        residual -= row[i] * (mean[i] - x[i])
        gain[i] = 0.0
        for j in range(len(mean)):
            gain[i] += cov[i, j] * row[j]
        spread += row[i] * gain[i]
    for i in range(len(mean)):
        gain[i] /= spread
        mean[i] += gain[i] * residual
    _joseph(cov, row, gain, noise, work)


@compiled
def _condition_persistent(
    row: Array, gain: Array, entry: int, size: float, cov: Array, link: Array, work: Array
) -> None:
    """e ← (I − gain·rowᵀ)·e − gain·size·d[entry]."""
    n = len(cov)
    _joseph(cov, row, gain, size * size, work)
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
def _move(cov: Array, a: Array, factor: float, work: Array) -> None:
    work.fill(0.0)
    add_sandwich(a, cov, work)
    for i in range(len(cov)):
        for j in range(len(cov)):
            cov[i, j] = factor * work[i, j]


@compiled
def _predict_persistent(
    a: Array, size: Array, kept: float, cov: Array, link: Array, work: Array
) -> None:
    """e ← A·e + size∘d[:n], and d keeps the share `kept` of itself."""
    n = len(cov)
    _move(cov, a, 1.0, work)
    for b in range(link.shape[1]):
        for i in range(n):
            work[0, i] = link[i, b]
        for i in range(n):
            link[i, b] = 0.0
            for j in range(n):
                link[i, b] += a[i, j] * work[0, j]
    for i in range(n):
        for j in range(n):
            cov[i, j] += link[i, j] * size[j] + size[i] * link[j, i]
        cov[i, i] += size[i] * size[i]
    for i in range(n):
        link[i, i] += size[i]
        for b in range(link.shape[1]):
            link[i, b] *= kept


@compiled
def sweep(
    start: int,
    stop: int,
    x: Array,
    expansion: Array,
    y: Array,
    length: Array,
    process_cov: Array,
    measurement_weight: Array,
    discount: float,
    huber: float,
    persists: Array,
    correlation: float,
    mean: Array,
    cov: Array,
    persistent_cov: Array,
    link: Array,
) -> None:
    """Takes a belief through the half-steps from `start` up to `stop`, in place.

    Half-step 2k conditions on stage k, and half-step 2k + 1 predicts stage k + 1. `persists` is 1
    for the rows of [f; h] that have a persistent error, or is empty.
    """
    n, p = len(mean), y.shape[1]
    a, c, square = np.empty((n, n)), np.empty((p, n)), np.empty((n, n))
    row, gain, work = np.empty(n), np.empty(n), np.empty(n)
    for half in range(start, stop):
        k = half // 2
        if half % 2 == 0:
            for i in range(p):  # Whitened readings are independent, so take them one at a time.
                if measurement_weight[k, i, i] == 0:
                    continue
                residual = whitened_reading(expansion, y, measurement_weight, k, i, row)
                # The robust loss has the gradient of a square with this variance.
                noise = np.sqrt(1 + (residual / huber) ** 2)
                _condition(x[k], row, residual, noise, mean, cov, gain, work)
                if len(persists):
                    _condition_persistent(
                        row, gain, n + i, persists[n + i], persistent_cov, link, work
                    )
        elif length[k] > 0:
            stage_jacobians(expansion[k], length[k], a, c)
            for i in range(n):
                work[i] = x[k, i] + length[k] * (expansion[k, i, 0] - x[k, i])
                for j in range(n):
                    work[i] += a[i, j] * (mean[j] - x[k, j])
            _move(cov, a, 1 / discount, square)
            for i in range(n):
                mean[i] = work[i]
                for j in range(n):
                    cov[i, j] += process_cov[k, i, j]
            if len(persists):
                for i in range(n):
                    work[i] = persists[i] * np.sqrt(length[k] * process_cov[k, i, i])
                _predict_persistent(a, work, correlation ** length[k], persistent_cov, link, square)


@compiled
def innovation(
    y: Array, expansion: Array, variance: Array, noise: Array, cov: Array
) -> tuple[Array, Array]:
    """y − h at one stage, and that divided by its predicted standard deviation."""
    n, residual, ratio = len(cov), np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        spread = noise[i, i] + variance[n + i]
        for a in range(n):
            for b in range(n):
                spread += expansion[n + i, 1 + a] * cov[a, b] * expansion[n + i, 1 + b]
        residual[i] = y[i] - expansion[n + i, 0]
        ratio[i] = residual[i] / np.sqrt(spread)
    return residual, ratio
