"""Kernels as sums of scaled terms.

Each term is a profile φ of one scalar s. For stationary terms s = Σ pₐ(xₐ − zₐ)², the squared
distance with precisions p = 1/length scale². For the linear term s = Σ pₐ(xₐ − oₐ)(zₐ − oₐ).
"""

from dataclasses import dataclass

import numpy as np

from .._compiled import Array
from .._types import Expression, Maths

# Model files store these names; the position is the code used in compiled loops.
KINDS = ("squared-exponential", "matern32", "matern52", "rational-quadratic", "linear", "constant")
SQUARED_EXPONENTIAL, MATERN32, MATERN52, RATIONAL_QUADRATIC, LINEAR, CONSTANT = range(6)

# Added under the Matérn square root, whose derivatives are otherwise 0/0 on a training point.
TINY = 1e-14


@dataclass(frozen=True, eq=False)
class Kernel:
    """T terms over D regressors."""

    kinds: np.ndarray  # (T,) positions in KINDS
    variances: Array  # (T,)
    shapes: Array  # (T,) α of the rational quadratic
    precisions: Array  # (T, D)
    origin: Array  # (D,) of the linear terms

    @classmethod
    def of(cls, terms: list[tuple[int, float, float, Expression]], origin: Array) -> "Kernel":
        """From (kind, variance, shape, precisions) for each term."""
        precisions = [np.broadcast_to(term[3], origin.shape) for term in terms]
        return cls(
            np.array([term[0] for term in terms], dtype=np.int64),
            np.array([term[1] for term in terms], dtype=float),
            np.array([term[2] for term in terms], dtype=float),
            np.array(precisions, dtype=float).reshape(len(terms), len(origin)),
            np.array(origin, dtype=float),
        )

    def terms(self) -> list[tuple[int, float, float, Array]]:
        columns = self.kinds.tolist(), self.variances.tolist(), self.shapes.tolist()
        return list(zip(*columns, self.precisions))

    def matrix(self, a: Array, b: Array) -> Array:
        """k(a, b), of shape (len(a), len(b))."""
        from scipy.spatial.distance import cdist

        total = np.zeros((len(a), len(b)))
        for kind, variance, shape, precisions in self.terms():
            left, right = ((each - self.origin) * np.sqrt(precisions) for each in (a, b))
            s = left @ right.T if kind == LINEAR else cdist(left, right, "sqeuclidean")
            total += variance * profile(kind, shape, s, np)
        return total

    def diagonal(self, a: Array) -> Array:
        total = np.zeros(len(a))
        for kind, variance, _, precisions in self.terms():
            total += variance * ((a - self.origin) ** 2 @ precisions if kind == LINEAR else 1)
        return total


def profile(kind: int, shape: float, s: Expression, functions: Maths) -> Expression:
    """φ(s), with `exp` and `sqrt` taken from `functions`: NumPy or Pyomo."""
    if kind == SQUARED_EXPONENTIAL:
        return functions.exp(-0.5 * s)
    if kind == MATERN32:
        r = functions.sqrt(3 * (s + TINY))
        return (1 + r) * functions.exp(-r)
    if kind == MATERN52:
        r = functions.sqrt(5 * (s + TINY))
        return (1 + r + 5 / 3 * (s + TINY)) * functions.exp(-r)
    if kind == RATIONAL_QUADRATIC:
        return (1 + s / (2 * shape)) ** -shape
    return s if kind == LINEAR else 1.0


def profile_slope(kind: int, shape: float, s: Expression, functions: Maths) -> Expression:
    """dφ/ds."""
    if kind == SQUARED_EXPONENTIAL:
        return -0.5 * functions.exp(-0.5 * s)
    if kind == MATERN32:
        return -1.5 * functions.exp(-functions.sqrt(3 * (s + TINY)))
    if kind == MATERN52:
        r = functions.sqrt(5 * (s + TINY))
        return -5 / 6 * (1 + r) * functions.exp(-r)
    if kind == RATIONAL_QUADRATIC:
        return -0.5 * (1 + s / (2 * shape)) ** (-shape - 1)
    return 1.0 if kind == LINEAR else 0.0
