"""The least-squares problem along a trajectory, solved from its end by a Riccati recursion.

Row k's state is s(k) = expected(k) + std(k)∘v(k), with whitened noise v. A change of the state
before it and of the weights θ moves what is expected by

    e(k) = moves(k)·[Δs(k − 1); θ; 1]

The cost is Σ‖v(k) + Δv(k)‖² + Σ(reading·[Δs(k); θ; 1])². The recursion is in square roots, so
that noise which is next to none does no harm.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..._compiled import Array, compiled


class LinearProblem(NamedTuple):
    moves: Array  # (rows, n, n + weights + 1) Zero at the start of a run.
    std: Array  # (rows, n)
    noise: Array  # (rows, n) v
    readings: Array  # (readings, n + weights + 1) Whitened, in order of their rows.
    first_reading: np.ndarray  # (rows + 1,)


class Reduced(NamedTuple):
    """With the best noise for each θ, the cost is ‖root·[θ; 1]‖²."""

    root: Array  # (weights + 1, weights + 1)
    log_determinant: float  # Of the cost's curvature in the noise.
    # (rows, n, 2n + weights + 1) That noise solves policy(k)·[Δv(k); e(k); θ; 1] = 0.
    policy: Array


def reduce(problem: LinearProblem, with_policy: bool = False) -> Reduced:
    rows, n, width = problem.moves.shape
    policy = np.empty((rows if with_policy else 0, n, n + width))
    left_over = np.zeros((len(problem.readings) + width, width - n))
    log_determinant = _sweep_back(problem, policy, left_over)
    return Reduced(_triangle(left_over), log_determinant, policy)


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@compiled
def _triangularise(matrix: Array, rows: int, columns: int, work: Array) -> None:
    """Householder reflections of matrix[:rows], to clear its first columns below the diagonal."""
    width = matrix.shape[1]
    for j in range(columns):
        below = 0.0
        for i in range(j + 1, rows):
            below += matrix[i, j] ** 2
        if below == 0:
            continue

        # With v in column j, the reflection adds v·(factor·vᵀ·matrix). `work` is the bracket.
        diagonal = -np.copysign(np.sqrt(below + matrix[j, j] ** 2), matrix[j, j])
        matrix[j, j] -= diagonal
        factor = 1 / (diagonal * matrix[j, j])
        work[:width] = 0.0
        for i in range(j, rows):
            along = factor * matrix[i, j]
            if along != 0:
                for a in range(width):
                    work[a] += along * matrix[i, a]
        for i in range(j, rows):
            along = matrix[i, j]
            if along != 0:
                for a in range(width):
                    matrix[i, a] += along * work[a]
            matrix[i, j] = 0.0
        matrix[j, j] = diagonal


@compiled
def _sweep_back(problem: LinearProblem, policy: Array, left_over: Array) -> float:
    """Returns the log determinant. Writes to `left_over` the rows that no state is in any more,
    and fills `policy` unless that is empty."""
    rows, n, width = problem.moves.shape
    most_readings = np.diff(problem.first_reading).max()
    to_go = np.zeros((n + most_readings, width))  # ‖to_go[:n]·[Δs; θ; 1]‖² is the cost from here.
    step = np.empty((2 * n, n + width))  # In [Δv; e; θ; 1].
    work = np.empty(n + width)
    log_determinant = 0.0
    for k in range(rows - 1, -1, -1):
        # The row's readings join the cost.
        first = problem.first_reading[k]
        count = problem.first_reading[k + 1] - first
        for i in range(count):
            for a in range(width):
                to_go[n + i, a] = problem.readings[first + i, a]
        if count:
            _triangularise(to_go, n + count, n, work)
        for i in range(count):
            for a in range(width - n):
                left_over[first + i, a] = to_go[n + i, n + a]

        # The best noise is solved for, with Δs = e + std∘Δv.
        step[:n] = 0.0
        for i in range(n):
            step[i, i] = 1.0
            step[i, -1] = problem.noise[k, i]
            for a in range(n):
                step[n + i, a] = to_go[i, a] * problem.std[k, a]
            for a in range(width):
                step[n + i, n + a] = to_go[i, a]
        _triangularise(step, 2 * n, n, work)
        for i in range(n):
            log_determinant += 2 * np.log(abs(step[i, i]))
            if len(policy):
                for a in range(n + width):
                    policy[k, i, a] = step[i, a]

        # What is left is in e, which `moves` gives from the state of the row before.
        for i in range(n):
            for a in range(width):
                to_go[i, a] = step[n + i, n + a] if a >= n else 0.0
            for j in range(n):
                along = step[n + i, n + j]
                for a in range(width):
                    to_go[i, a] += along * problem.moves[k, j, a]

    for i in range(n):
        for a in range(width - n):
            left_over[len(problem.readings) + i, a] = to_go[i, n + a]
    return log_determinant


class Posterior(NamedTuple):
    """Of weights whose prior is N(0, I)."""

    mean: Array
    root: Array  # Of the inverse covariance; upper triangular.
    deviance: float  # The weights' part of −2 log evidence.

    @classmethod
    def of(cls, root: Array) -> "Posterior":
        """From the `root` of a `Reduced`."""
        size = len(root) - 1
        with_prior = _triangle(np.vstack([root, np.eye(size, size + 1)]))
        own = with_prior[:size, :size]
        target = with_prior[:size, size]
        misfit = with_prior[size, size]
        deviance = misfit**2 + 2 * np.log(np.abs(own.diagonal())).sum()
        return cls(-solve_triangular(own, target, check_finite=False), own, float(deviance))

    @property
    def cov(self) -> Array:
        inverse = np.linalg.inv(self.root)
        return inverse @ inverse.T
