"""Dense algebra on matrices with a handful of rows, for the compiled loops."""

import numpy as np

from .._compiled import Array, compiled


@compiled
def add_sandwich(outer: Array, inner: Array, out: Array) -> None:
    """out += outer · inner · outerᵀ, for symmetric `inner`."""
    rows, size = outer.shape
    half = np.empty(size)
    for i in range(rows):
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += outer[i, b] * inner[a, b]
            half[a] = total
        for j in range(i + 1):
            total = 0.0
            for a in range(size):
                total += half[a] * outer[j, a]
            out[i, j] += total
            out[j, i] = out[i, j]


@compiled
def whiten(cov: Array, present: np.ndarray, out: Array) -> None:
    """`out` becomes the inverse Cholesky factor of the `present` rows and columns, else zero.

    It holds NaN if they are not positive definite.
    """
    size = len(cov)
    lower = np.zeros((size, size))
    out.fill(0.0)
    for i in range(size):
        if not present[i]:
            continue
        for j in range(i + 1):
            if present[j]:
                total = cov[i, j]
                for a in range(j):
                    total -= lower[i, a] * lower[j, a]
                lower[i, j] = np.sqrt(total) if i == j else total / lower[j, j]
        for j in range(i + 1):
            total = 1.0 if i == j else 0.0
            for a in range(j, i):
                total -= lower[i, a] * out[a, j]
            out[i, j] = total / lower[i, i]


@compiled
def stage_jacobians(expansion: Array, length: float, a: Array, c: Array) -> None:
    """A and C of one stage. A step of `length` samples is x + length·(f(x) − x)."""
    n = len(a)
    for j in range(n):
        for i in range(n):
            a[i, j] = length * expansion[i, 1 + j] + (1.0 - length if i == j else 0.0)
        for i in range(len(c)):
            c[i, j] = expansion[n + i, 1 + j]


@compiled
def whitened_reading(
    expansion: Array, y: Array, weight: Array, k: int, i: int, row: Array
) -> float:
    """Entry i of W·(y − h) at stage k. `row` becomes the gradient of that entry of W·h."""
    n, residual = len(row), 0.0
    for b in range(n):
        row[b] = 0.0
    for j in range(i + 1):
        if weight[k, i, j] != 0:
            residual += weight[k, i, j] * (y[k, j] - expansion[k, n + j, 0])
            for b in range(n):
                row[b] += weight[k, i, j] * expansion[k, n + j, 1 + b]
    return residual
