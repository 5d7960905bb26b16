"""Symmetric and lower-triangular matrices of Pyomo expressions, as their lower triangles."""

from collections.abc import Callable

import pyomo.environ as pyo

from .._types import Expression

Triangle = list[list[Expression]]  # Row i has i + 1 entries.
Naming = Callable[[Expression], Expression]  # See `Form.named`.


def triangle(size: int, entry: Callable[[int, int], Expression]) -> Triangle:
    return [[entry(i, j) for j in range(i + 1)] for i in range(size)]


def cholesky(cov: Triangle, named: Naming) -> Triangle:
    """The L with L·Lᵀ = cov."""
    lower: Triangle = []
    for i, row in enumerate(cov):
        lower.append([])
        for j, entry in enumerate(row):
            rest = entry - sum(lower[i][a] * lower[j][a] for a in range(j))
            lower[i].append(named(pyo.sqrt(rest) if i == j else rest / lower[j][j]))
    return lower


def inverse(lower: Triangle, named: Naming) -> Triangle:
    """Of a lower-triangular matrix, by forward substitution."""
    found: Triangle = []
    for i, row in enumerate(lower):
        sums = [sum(row[a] * found[a][j] for a in range(j, i)) for j in range(i)]
        below_diagonal = [named(-total / row[i]) for total in sums]
        found.append([*below_diagonal, 1 / row[i]])
    return found


def times(row: list[Expression], lower: Triangle) -> list[Expression]:
    """row·L"""
    size = len(lower)
    return [sum(row[a] * lower[a][j] for a in range(j, size)) for j in range(size)]
