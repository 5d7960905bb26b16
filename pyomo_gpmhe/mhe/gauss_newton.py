"""One Gauss-Newton step on the `filtering` problem, with the noise eliminated.

The unknowns are the changes to the states, stage by stage, so the normal matrix is banded: entry
(i, i − b) is kept at [i, b], for b below 2n.
"""

import numpy as np

from .._compiled import Array, compiled
from .matrices import whiten, whitened_reading

_MAX_INNER, _MOST_AT_ONCE = 60, 500


@compiled
def _add_square(
    band: Array, gradient: Array, at: int, row: Array, size: int, value: float, weight: float
) -> None:
    """Adds weight·(value + rowᵀδ[at : at + size])², halved, to the quadratic."""
    for i in range(size):
        scaled = weight * row[i]
        gradient[at + i] += scaled * value
        for j in range(i + 1):
            band[at + i, i - j] += scaled * row[j]


@compiled
def _solve_banded(band: Array, vector: Array) -> None:
    """Cholesky, in place: `vector` becomes the solution, and NaN if there is none."""
    size, width = band.shape
    for i in range(size):
        start = max(0, i - width + 1)
        for j in range(start, i + 1):
            total = band[i, i - j]
            for a in range(start, j):
                total -= band[i, i - a] * band[j, j - a]
            band[i, i - j] = 1 / np.sqrt(total) if i == j else total * band[j, 0]
        for a in range(start, i):
            vector[i] -= band[i, i - a] * vector[a]
        vector[i] *= band[i, 0]
    for i in range(size - 1, -1, -1):
        vector[i] *= band[i, 0]
        for a in range(max(0, i - width + 1), i):
            vector[a] -= band[i, i - a] * vector[i]


@compiled
def _minimise_in_box(
    band: Array, gradient: Array, low: Array, high: Array, side: Array, step: Array
) -> bool:
    """A primal-dual active-set method. `side` is −1 or 1 for an unknown held at a bound."""
    size, width = band.shape
    factor, slope = np.empty((size, width)), np.empty(size)
    at_once = 10 + min(size // 20, _MOST_AT_ONCE)  # A whole run's bounds take longer to settle.
    for attempt in range(at_once + _MAX_INNER):
        for i in range(size):
            step[i] = -gradient[i] if side[i] == 0 else low[i] if side[i] < 0 else high[i]
        for i in range(size):
            factor[i, 0] = band[i, 0] if side[i] == 0 else 1.0
            for b in range(1, min(width, i + 1)):
                j = i - b
                factor[i, b] = band[i, b] if side[i] == 0 and side[j] == 0 else 0.0
                if side[i] == 0 and side[j] != 0:
                    step[i] -= band[i, b] * step[j]
                elif side[i] != 0 and side[j] == 0:
                    step[j] -= band[i, b] * step[i]
        _solve_banded(factor, step)
        for i in range(size):
            slope[i] = gradient[i] + band[i, 0] * step[i]
            for b in range(1, min(width, i + 1)):
                slope[i] += band[i, b] * step[i - b]
                slope[i - b] += band[i, b] * step[i]
        changes = 0
        for i in range(size):
            if side[i] == 0:
                wanted = -1.0 if step[i] < low[i] else 1.0 if step[i] > high[i] else 0.0
            else:
                wanted = 0.0 if side[i] * slope[i] > 0 else side[i]
            # Changing all at once is fast but can cycle; one at a time, in order, cannot.
            if wanted != side[i] and (attempt < at_once or changes == 0):
                side[i] = wanted
                changes += 1
        if changes == 0:
            return True
    return False


@compiled
def gauss_newton_step(
    first: int,
    x: Array,
    expansion: Array,
    y: Array,
    length: Array,
    process: Array,
    measurement: Array,
    prior: Array,
    prior_cov: Array,
    discount: float,
    huber: float,
    lower: Array,
    upper: Array,
    tolerance: float,
    target: Array,
) -> tuple[float, float]:
    """Sets `target` to the optimum of the problem linearised at `x`, from stage `first` on.

    Returns the block's cost at `x`, and the decrease that the linearisation promises, or NaN.
    """
    stages, n = x.shape
    p, size = y.shape[1], (stages - first) * n
    band, gradient, row = np.zeros((size, 2 * n)), np.zeros(size), np.empty(2 * n)
    weight = np.empty((n, n))
    whiten(prior_cov, np.ones(n, np.bool_), weight)
    cost, age = 0.0, discount ** (stages - 1 - first)
    for i in range(n):
        value = 0.0
        for j in range(n):
            row[j] = weight[i, j]
            value += weight[i, j] * (x[first, j] - prior[j])
        _add_square(band, gradient, np.int64(0), row, n, value, age)
        cost += age * value * value
    for k in range(first, stages - 1):
        h, age = length[k], discount ** (stages - 2 - k)
        for i in range(n):
            value = 0.0
            for j in range(n):
                row[j], row[n + j] = (h - 1) * process[k, i, j], process[k, i, j]
            for j in range(i + 1):
                value += process[k, i, j] * (
                    x[k + 1, j] - x[k, j] - h * (expansion[k, j, 0] - x[k, j])
                )
                for b in range(n):
                    row[b] -= h * process[k, i, j] * expansion[k, j, 1 + b]
            _add_square(band, gradient, (k - first) * n, row, 2 * n, value, age)
            cost += age * value * value

    count = (stages - first) * p
    rows, misses, ages = np.empty((count, n)), np.empty(count), np.empty(count)
    low, high, side, step = np.empty(size), np.empty(size), np.zeros(size), np.zeros(size)
    for k in range(first, stages):
        for i in range(p):
            r = (k - first) * p + i
            misses[r] = -whitened_reading(expansion, y, measurement, k, i, rows[r])
            ages[r] = discount ** (stages - 1 - k)
            cost += ages[r] * _loss(misses[r], huber)
        for j in range(n):
            low[(k - first) * n + j], high[(k - first) * n + j] = (
                lower[j] - x[k, j],
                upper[j] - x[k, j],
            )

    # The robust loss by reweighted squares, each pass of which lowers it.
    decrease, after = 0.0, misses.copy()
    for _ in range(_MAX_INNER if np.isfinite(huber) else 1):
        whole_band, whole_gradient = band.copy(), gradient.copy()
        for r in range(count):
            share = ages[r] / np.sqrt(1 + (after[r] / huber) ** 2)
            _add_square(whole_band, whole_gradient, r // p * n, rows[r], n, misses[r], share)
        if not _minimise_in_box(whole_band, whole_gradient, low, high, side, step):
            return 2 * cost, np.nan
        before, decrease = decrease, 0.0
        for i in range(size):
            decrease -= step[i] * (2 * gradient[i] + band[i, 0] * step[i])
            for b in range(1, min(2 * n, i + 1)):
                decrease -= 2 * step[i] * band[i, b] * step[i - b]
        for r in range(count):
            after[r] = misses[r]
            for j in range(n):
                after[r] += rows[r, j] * step[r // p * n + j]
            decrease += ages[r] * (_loss(misses[r], huber) - _loss(after[r], huber))
        if not decrease - before > 0.01 * tolerance:
            break
    for k in range(stages):
        used = max(k, first)  # Unused stages copy the first one in use.
        for j in range(n):
            target[k, j] = min(max(x[used, j] + step[(used - first) * n + j], lower[j]), upper[j])
    return 2 * cost, 2 * decrease


@compiled
def _loss(residual: float, huber: float) -> float:
    """The pseudo-Huber loss, written so that it is the square for an infinite `huber`."""
    return 2 * residual**2 / (1 + np.sqrt(1 + (residual / huber) ** 2))
