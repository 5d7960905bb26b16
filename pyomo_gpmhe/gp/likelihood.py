"""The marginal likelihood of a zero-mean GP on standardised data, and its gradient.

The parameters θ are logarithms: of the noise variance, and then for each term of the kernel of its
variance, its length scales and its shape, as far as it has those.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from .._compiled import Array
from .kernels import CONSTANT, LINEAR, RATIONAL_QUADRATIC, Kernel, Term, profile, profile_slope


class _Range(NamedTuple):
    start: float
    least: float
    most: float


# Beyond these, nearly linear data gives a kernel matrix so badly conditioned that rounding noise
# in the mean stalls the solver.
_NOISE = _Range(0.1, 1e-8, 10.0)
_VARIANCE = _Range(1.0, 1e-4, 1e3)
_LENGTH_SCALE = _Range(2.0, 0.05, 300.0)
_SHAPE = _Range(1.0, 0.1, 100.0)
_JITTER = 1e-10  # On the diagonal, so that rounding does not make the kernel matrix indefinite.


class MarginalLikelihood:
    """Of `y` (rows,) at `x` (rows, D), for a sum of kernels of these `kinds`.

    The matrices are symmetric, so each pair of rows i ≤ j is computed once, and the gradient needs
    no matrix for each parameter.
    """

    def __init__(self, x: Array, y: Array, kinds: list[int]) -> None:
        self._x, self._y, self._kinds = x, y, kinds
        self._is_pair = np.triu(np.ones((len(x), len(x)), bool))
        self._first, self._second = np.nonzero(self._is_pair)
        self._diagonal = np.flatnonzero(self._first == self._second)
        self._matrix = np.zeros((len(x), len(x)))
        ranges = [_NOISE]
        for kind in kinds:
            ranges += self._ranges(kind)
        self.start, self.lower, self.upper = np.log(ranges).T

    def loss(self, theta: Array) -> tuple[float, Array]:
        """−log p(y), and its gradient. Rasmussen and Williams, equations 5.8 and 5.9:

        −log p(y) = ½ yᵀα + ½ log det K + ½ n log 2π, with α = K⁻¹y
        its slope in θ = ½ tr((K⁻¹ − ααᵀ) ∂K/∂θ)
        """
        noise, terms = np.exp(theta[0]), list(self._terms(theta))
        scalars = [self._scalar(term) for term in terms]  # s and φ(s) are (pairs,)
        profiles = [profile(term.kind, term.shape, s, np) for term, s in zip(terms, scalars)]
        covariance = np.dot([term.variance for term in terms], profiles)
        covariance[self._diagonal] += noise + _JITTER

        # LAPACK works in place on the transpose, whose lower triangle holds the pairs.
        self._matrix[self._is_pair] = covariance
        factor, is_indefinite = dpotrf(self._matrix.T, lower=True, clean=False, overwrite_a=True)
        if is_indefinite:
            return np.inf, np.zeros_like(theta)
        alpha = dpotrs(factor, self._y, lower=True)[0]
        log_determinant = 2 * np.log(factor.diagonal()).sum()
        loss = (self._y @ alpha + log_determinant + len(alpha) * np.log(2 * np.pi)) / 2

        inverse = dpotri(factor, lower=True, overwrite_c=True)[0].T
        # The slope of the loss in each pair's covariance.
        by_covariance = (inverse - np.outer(alpha, alpha))[self._is_pair]
        by_covariance[self._diagonal] /= 2  # The other pairs are in the trace twice.
        gradient = [noise * by_covariance[self._diagonal].sum()]
        for term, s, values in zip(terms, scalars, profiles):
            gradient += self._term_gradient(term, s, values, term.variance * by_covariance)
        return float(loss), np.array(gradient)

    def kernel(
        self, theta: Array, centre: Array, x_scale: Array, y_scale: float
    ) -> tuple[Kernel, float]:
        """The kernel and the noise variance, for the data as it was before standardising."""
        terms = []
        for term in self._terms(theta):
            variance = term.variance * y_scale**2
            terms.append(Term(term.kind, variance, term.shape, term.precisions / x_scale**2))
            if term.kind == LINEAR:
                terms.append(Term(CONSTANT, variance))
        return Kernel.of(terms, centre), float(np.exp(theta[0]) * y_scale**2)

    def _ranges(self, kind: int) -> list[_Range]:
        ranges = [_VARIANCE]
        if kind != LINEAR:
            ranges += [_LENGTH_SCALE] * self._x.shape[1]
        if kind == RATIONAL_QUADRATIC:
            ranges.append(_SHAPE)
        return ranges

    def _terms(self, theta: Array) -> Iterator[Term]:
        values, dimensions = iter(np.exp(theta[1:]).tolist()), self._x.shape[1]
        for kind in self._kinds:
            variance = next(values)
            lengths = [1.0 if kind == LINEAR else next(values) for _ in range(dimensions)]
            shape = next(values) if kind == RATIONAL_QUADRATIC else 0.0
            yield Term(kind, variance, shape, np.array(lengths) ** -2)

    def _scalar(self, term: Term) -> Array:
        return self._products if term.kind == LINEAR else term.precisions @ self._squares

    def _term_gradient(self, term: Term, s: Array, values: Array, by_profile: Array) -> list[float]:
        """`values` is φ(s), and `by_profile` the slope of the loss in that."""
        gradient = [float(by_profile @ values)]
        if term.kind != LINEAR:
            by_scalar = by_profile * profile_slope(term.kind, term.shape, s, np)
            gradient.extend(-2 * term.precisions * (self._squares @ by_scalar))
        if term.kind == RATIONAL_QUADRATIC:
            base = 1 + s / (2 * term.shape)
            along_shape = term.shape * values * (1 - 1 / base - np.log(base))
            gradient.append(float(by_profile @ along_shape))
        return gradient

    @cached_property
    def _squares(self) -> Array:
        """(D, pairs): of the differences."""
        return np.array([(each[self._first] - each[self._second]) ** 2 for each in self._x.T])

    @cached_property
    def _products(self) -> Array:
        """(pairs,): 1 + xᵀz. The linear kernel has a constant of the same variance beside it."""
        return 1 + (self._x @ self._x.T)[self._is_pair]
