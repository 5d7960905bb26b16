"""Kernels as sums of scaled terms.

Each term is a profile φ of one scalar s. For stationary terms s = Σ pₐ(xₐ − zₐ)², the squared
distance with precisions p = 1/length scale². For the linear term s = Σ pₐ(xₐ − oₐ)(zₐ − oₐ).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compiled import Array
from .._types import Expression, Maths

# Model files store these names; the position is the code used in compiled loops.
KINDS = ("squared-exponential", "matern32", "matern52", "rational-quadratic", "linear", "constant")
SQUARED_EXPONENTIAL, MATERN32, MATERN52, RATIONAL_QUADRATIC, LINEAR, CONSTANT = range(6)

# Added under the Matérn square root, whose derivatives are otherwise 0/0 on a training point.
TINY = 1e-14


class Term(NamedTuple):
    """variance·φ(s)"""

    kind: int  # Its position in KINDS.
    variance: float
    shape: float = 0.0  # α of the rational quadratic.
    precisions: Array = np.zeros(())  # One for each regressor, or one for all.


@dataclass(frozen=True, eq=False)
class Kernel:
    """T terms over D regressors."""

    kinds: np.ndarray  # (T,) positions in KINDS
    variances: Array  # (T,)
    shapes: Array  # (T,) α of the rational quadratic
    precisions: Array  # (T, D)
    origin: Array  # (D,) of the linear terms

    @classmethod
    def of(cls, terms: list[Term], origin: Array) -> "Kernel":
        precisions = [np.broadcast_to(term.precisions, origin.shape) for term in terms]
        return cls(
            kinds=np.array([term.kind for term in terms], dtype=np.int64),
            variances=np.array([term.variance for term in terms], dtype=float),
            shapes=np.array([term.shape for term in terms], dtype=float),
            precisions=np.array(precisions, dtype=float).reshape(len(terms), len(origin)),
            origin=np.array(origin, dtype=float),
        )

    def terms(self) -> list[Term]:
        rows = zip(
            self.kinds.tolist(), self.variances.tolist(), self.shapes.tolist(), self.precisions
        )
        return [Term(*row) for row in rows]

    def matrix(self, a: Array, b: Array) -> Array:
        """k(a, b), of shape (len(a), len(b))."""
        from scipy.spatial.distance import cdist

        total = np.zeros((len(a), len(b)))
        for kind, variance, shape, precisions in self.terms():
            left = (a - self.origin) * np.sqrt(precisions)
            right = (b - self.origin) * np.sqrt(precisions)
            s = left @ right.T if kind == LINEAR else cdist(left, right, "sqeuclidean")
            total += variance * profile(kind, shape, s, np)
        return total

    def diagonal(self, a: Array) -> Array:
        """k(d, d) for each row d. Every profile but the linear one is 1 there."""
        total = np.zeros(len(a))
        for kind, variance, _, precisions in self.terms():
            if kind == LINEAR:
                total += variance * ((a - self.origin) ** 2 @ precisions)
            else:
                total += variance
        return total


def profile(kind: int, shape: float, s: Expression, maths: Maths) -> Expression:
    """φ(s)"""
    if kind == SQUARED_EXPONENTIAL:
        return maths.exp(-0.5 * s)
    if kind == MATERN32:
        r = maths.sqrt(3 * (s + TINY))
        return (1 + r) * maths.exp(-r)
    if kind == MATERN52:
        r = maths.sqrt(5 * (s + TINY))
        return (1 + r + 5 / 3 * (s + TINY)) * maths.exp(-r)
    if kind == RATIONAL_QUADRATIC:
        return (1 + s / (2 * shape)) ** -shape
    return s if kind == LINEAR else 1.0


def profile_slope(kind: int, shape: float, s: Expression, maths: Maths) -> Expression:
    """dφ/ds."""
    if kind == SQUARED_EXPONENTIAL:
        return -0.5 * maths.exp(-0.5 * s)
    if kind == MATERN32:
        return -1.5 * maths.exp(-maths.sqrt(3 * (s + TINY)))
    if kind == MATERN52:
        r = maths.sqrt(5 * (s + TINY))
        return -5 / 6 * (1 + r) * maths.exp(-r)
    if kind == RATIONAL_QUADRATIC:
        return -0.5 * (1 + s / (2 * shape)) ** (-shape - 1)
    return 1.0 if kind == LINEAR else 0.0
