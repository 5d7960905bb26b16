"""A GP's posterior in compiled code, at one point after another."""

import math

import numpy as np

from .._compiled import (
    Array,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
    compiled,
    copy_into,
    decay,
    dot,
    fill,
)
from .kernels import (
    LINEAR,
    MATERN32,
    MATERN52,
    RATIONAL_QUADRATIC,
    SQUARED_EXPONENTIAL,
    TINY,
    Kernel,
)

# A loop goes through this many numbers at a time, and through what is left over far more slowly.
# So the points are padded with some that have no weight.
_BATCH = 16
CHUNK = 16  # The most points that a posterior is evaluated at in one call.


class KernelRow(Struct):
    """The kernel between a point d and each of N others, with what its derivatives are made of.

    Those are by the first `free` entries of d. See `kernels` for the terms, φ and s.
    """

    kinds: Indices  # (terms,)
    term_variances: Vector  # (terms,)
    shapes: Vector  # (terms,)
    precisions: Matrix  # (terms, D)
    origin: Vector  # (D,)
    columns: Matrix  # (D, N) of the other points

    k: Vector  # (N,)
    prior: float  # k(d, d)
    s: Vector  # (N,) of one term after another
    phi: Matrices  # (terms, 4, N) Row j is variance · dʲφ/dsʲ.
    ds: Matrices  # (terms, free, N) The gradient of s.

    def __init__(self, kernel: Kernel, points: Matrix, free: int = 0) -> None:
        self.kinds, self.shapes = kernel.kinds, kernel.shapes
        self.term_variances = kernel.variances
        self.precisions, self.origin = kernel.precisions, kernel.origin
        self.columns = _padded(points.T)
        terms, size = len(kernel.kinds), self.columns.shape[1]
        self.k, self.s = np.zeros((2, size))
        self.phi, self.ds = np.zeros((terms, 4, size)), np.zeros((terms, free, size))

    @compiled
    def move_to(self, d: Vector, order: int) -> None:
        """Takes the rows of `phi` up to `order`."""
        k, s = self.k, self.s
        fill(k, 0.0)
        self.prior = 0.0
        for term in range(len(self.kinds)):
            self._take_s(term, d)
            variance, phi = self.term_variances[term], self.phi[term]
            if self.kinds[term] == SQUARED_EXPONENTIAL:
                for i in range(len(s)):
                    phi[0, i] = variance * decay(0.5 * s[i])
                for j in range(order):
                    for i in range(len(s)):
                        phi[j + 1, i] = -0.5 * phi[j, i]
            else:
                self._take_other_profile(term)
            for i in range(len(k)):
                k[i] += phi[0, i]

    @compiled
    def _take_s(self, term: int, d: Vector) -> None:
        """And its gradient, and the term's part of k(d, d)."""
        s, variance = self.s, self.term_variances[term]
        is_linear = self.kinds[term] == LINEAR
        fill(s, 0.0)
        self.prior += 0.0 if is_linear else variance
        for a in range(len(self.origin)):
            precision, z = self.precisions[term, a], self.columns[a]
            here, origin = d[a], self.origin[a]
            if is_linear:
                self.prior += variance * precision * (here - origin) * (here - origin)
                for i in range(len(s)):
                    s[i] += precision * (here - origin) * (z[i] - origin)
            else:
                for i in range(len(s)):
                    s[i] += precision * (here - z[i]) * (here - z[i])
            if a < self.ds.shape[1]:
                factor, pivot = (-precision, origin) if is_linear else (2 * precision, here)
                for i in range(len(s)):
                    self.ds[term, a, i] = factor * (pivot - z[i])

    @compiled
    def _take_other_profile(self, term: int) -> None:
        """φ with its first three derivatives."""
        kind, shape, variance = self.kinds[term], self.shapes[term], self.term_variances[term]
        for i in range(len(self.s)):
            s = self.s[i]
            if kind == MATERN32:
                r = math.sqrt(3 * (s + TINY))
                e = math.exp(-r)
                value, first = (1 + r) * e, -1.5 * e
                second, third = 2.25 * e / r, -3.375 * e * (1 + r) / (r * r * r)
            elif kind == MATERN52:
                r = math.sqrt(5 * (s + TINY))
                e = math.exp(-r)
                value, first = (1 + r + r * r / 3) * e, -5 / 6 * (1 + r) * e
                second, third = 25 / 12 * e, -125 / 24 * e / r
            elif kind == RATIONAL_QUADRATIC:
                base = 2 * shape + s
                value = (base / (2 * shape)) ** -shape
                first = -shape * value / base
                second = -(shape + 1) * first / base
                third = -(shape + 2) * second / base
            elif kind == LINEAR:
                value, first, second, third = s, 1.0, 0.0, 0.0
            else:
                value, first, second, third = 1.0, 0.0, 0.0, 0.0
            phi = self.phi[term]
            phi[0, i], phi[1, i] = variance * value, variance * first
            phi[2, i], phi[3, i] = variance * second, variance * third


class Posterior(KernelRow):
    """What a `GaussianProcess` adds to its linear trend."""

    weights: Vector  # (N,)
    root: Matrix  # (N, N) lower triangular
    # A row for each point of the last `evaluate`:
    means: Vector
    gradients: Matrix  # Of the mean, by the free entries.
    variances: Vector
    _rows: Matrix  # k
    _whitened: Matrix  # root·k

    def __init__(
        self, kernel: Kernel, points: Matrix, weights: Vector, root: Matrix, free: int = 0
    ) -> None:
        super().__init__(kernel, points, free)
        self.weights = _padded(weights)
        self.root = np.pad(root, (0, len(self.weights) - len(weights)))
        self.means, self.variances = np.zeros((2, CHUNK))
        self.gradients = np.zeros((CHUNK, free))
        self._rows, self._whitened = np.zeros((2, CHUNK, len(self.weights)))

    @compiled
    def evaluate(self, points: Matrix, with_gradient: bool, with_variance: bool) -> None:
        """mean = kᵀweights, and variance = k(d, d) − ‖root·k‖², at up to CHUNK points."""
        weights, phi, ds = self.weights, self.phi, self.ds
        for t in range(len(points)):
            self.move_to(points[t], 1 if with_gradient else 0)
            self.means[t] = dot(weights, self.k)
            if with_gradient:
                for a in range(ds.shape[1]):
                    total = 0.0
                    for term in range(len(ds)):
                        for i in range(len(weights)):
                            total += weights[i] * phi[term, 1, i] * ds[term, a, i]
                    self.gradients[t, a] = total
            if with_variance:
                self.variances[t] = self.prior
                copy_into(self._rows[t], self.k)
        if with_variance:
            self.whiten(self._rows[: len(points)], self._whitened)
            for t in range(len(points)):
                explained = dot(self._whitened[t], self._whitened[t])
                self.variances[t] = max(self.variances[t] - explained, 0.0)

    @compiled
    def whiten(self, vectors: Matrix, out: Matrix) -> None:
        """Each row of `out` becomes root times that of `vectors`.

        This is most of an estimator's time. It takes four rows of the root and two vectors at
        once, so that it computes more than it fetches.
        """
        root = self.root
        for pair in range((len(vectors) + 1) // 2):
            first, second = 2 * pair, min(2 * pair + 1, len(vectors) - 1)
            v, w = vectors[first], vectors[second]
            for block in range(len(root) // 4):
                i = 4 * block
                v0 = v1 = v2 = v3 = w0 = w1 = w2 = w3 = 0.0
                for j in range(i + 4):
                    r0, r1, r2, r3 = root[i, j], root[i + 1, j], root[i + 2, j], root[i + 3, j]
                    v0, v1, v2, v3 = v0 + r0 * v[j], v1 + r1 * v[j], v2 + r2 * v[j], v3 + r3 * v[j]
                    w0, w1, w2, w3 = w0 + r0 * w[j], w1 + r1 * w[j], w2 + r2 * w[j], w3 + r3 * w[j]
                v_out, w_out = out[first][i:], out[second][i:]
                v_out[0], v_out[1], v_out[2], v_out[3] = v0, v1, v2, v3
                w_out[0], w_out[1], w_out[2], w_out[3] = w0, w1, w2, w3

    @compiled
    def predict(self, points: Matrix, means: Vector, variances: Vector) -> None:
        """At any number of points."""
        for start in range(0, len(points), CHUNK):
            self.evaluate(points[start : start + CHUNK], with_gradient=False, with_variance=True)
            copy_into(means[start:], self.means)
            copy_into(variances[start:], self.variances)


def _padded(array: Array) -> Array:
    """With zeros along its last axis, up to whole batches."""
    *others, size = array.shape
    padded = np.zeros((*others, size + -size % _BATCH))
    padded[..., :size] = array
    return padded
