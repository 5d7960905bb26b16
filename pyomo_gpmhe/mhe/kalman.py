"""The Kalman recursion along a window's linearisation: arrival cost, error bars and the filters."""

from typing import NamedTuple

import numpy as np

from .._compiled import Array, compiled
from .matrices import add_sandwich, stage_jacobians


class Belief(NamedTuple):
    mean: Array
    cov: Array

    def copy(self) -> "Belief":
        return Belief(*(each.copy() for each in self))


@compiled
def _joseph(cov: Array, row: Array, gain: Array, noise: float) -> None:
    """cov = (I − gain·rowᵀ) cov (I − gain·rowᵀ)ᵀ + noise·gain·gainᵀ, which survives rounding."""
    size = len(cov)
    seen = np.zeros(size)
    for i in range(size):
        for j in range(size):
            seen[i] += cov[i, j] * row[j]
    for i in range(size):
        left = 0.0
        for j in range(size):
            cov[i, j] -= gain[i] * seen[j]
            left += cov[i, j] * row[j]
        for j in range(size):
            cov[i, j] += (noise * gain[i] - left) * gain[j]
    for i in range(size):
        for j in range(i):
            cov[i, j] = cov[j, i] = (cov[i, j] + cov[j, i]) / 2


@compiled
def _condition(
    x: Array, row: Array, residual: float, noise: float, mean: Array, cov: Array
) -> None:
    """On one scalar reading, whose `residual` and gradient `row` were taken at `x`."""
    n = len(mean)
    gain, spread = np.zeros(len(row)), noise
    for i in range(n):
        residual -= row[i] * (mean[i] - x[i])
        for j in range(n):
            gain[i] += cov[i, j] * row[j]
        spread += row[i] * gain[i]
    for i in range(n):
        gain[i] /= spread
        mean[i] += gain[i] * residual
    _joseph(cov, row, gain, noise)


@compiled
def _propagate(cov: Array, jacobian: Array, noise: Array, discount: float) -> None:
    moved = np.zeros(cov.shape)
    add_sandwich(jacobian, cov, moved)
    for i in range(len(cov)):
        for j in range(len(cov)):
            cov[i, j] = moved[i, j] / discount + (noise[i, j] if max(i, j) < len(noise) else 0.0)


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
    mean: Array,
    cov: Array,
) -> None:
    """Takes a belief through the half-steps from `start` up to `stop`, in place.

    Half-step 2k conditions on stage k, and half-step 2k + 1 predicts stage k + 1.
    """
    n, p = len(mean), y.shape[1]
    a, c, row, moved = np.empty((n, n)), np.empty((p, n)), np.empty(n), np.empty(n)
    for half in range(start, stop):
        k = half // 2
        stage_jacobians(expansion[k], length[k], a, c)
        if half % 2 == 0:
            for i in range(p):  # Whitened readings are independent, so take them one at a time.
                if measurement_weight[k, i, i] == 0:
                    continue
                row.fill(0.0)
                residual = 0.0
                for j in range(i + 1):
                    weight = measurement_weight[k, i, j]
                    if weight != 0:
                        residual += weight * (y[k, j] - expansion[k, n + j, 0])
                        for b in range(n):
                            row[b] += weight * c[j, b]
                _condition(x[k], row, residual, 1.0, mean, cov)
        elif length[k] > 0:
            for i in range(n):
                moved[i] = x[k, i] + length[k] * (expansion[k, i, 0] - x[k, i])
                for j in range(n):
                    moved[i] += a[i, j] * (mean[j] - x[k, j])
            for i in range(n):
                mean[i] = moved[i]
            _propagate(cov, a, process_cov[k], discount)
