"""A GP's posterior in compiled code, at one point after another."""

import math

import numpy as np

from .._compiled import Indices, Matrices, Matrix, Struct, Vector, compiled, decay, dot, fill
from .kernels import (
    LINEAR,
    MATERN32,
    MATERN52,
    RATIONAL_QUADRATIC,
    SQUARED_EXPONENTIAL,
    TINY,
    Kernel,
)


class KernelRow(Struct):
    """The kernel between a point d and each of N others, with what its derivatives are made of.

    Those are by the first `free` entries of d. See `kernels` for the terms, φ and s.
    """

    kinds: Indices  # (terms,)
    variances: Vector  # (terms,)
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
        self.kinds, self.variances, self.shapes = kernel.kinds, kernel.variances, kernel.shapes
        self.precisions, self.origin, self.columns = kernel.precisions, kernel.origin, points.T
        terms, size = len(kernel.kinds), len(points)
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
            variance, phi = self.variances[term], self.phi[term]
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
        s, variance, is_linear = self.s, self.variances[term], self.kinds[term] == LINEAR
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
        kind, shape, variance = self.kinds[term], self.shapes[term], self.variances[term]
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
    """What a `GaussianProcess` adds to its linear trend. First `move_to` a point."""

    weights: Vector  # (N,)
    root: Matrix  # (N, N) lower triangular
    whitened: Vector  # (N,) root·k, once the variance has been taken.

    def __init__(
        self, kernel: Kernel, points: Matrix, weights: Vector, root: Matrix, free: int = 0
    ) -> None:
        super().__init__(kernel, points, free)
        self.weights, self.root, self.whitened = weights, root, np.zeros(len(weights))

    @compiled
    def mean(self, gradient: Vector) -> float:
        """kᵀweights. Its gradient is added to the first `free` entries of `gradient`."""
        weights, phi, ds = self.weights, self.phi, self.ds
        for term in range(len(ds)):
            for a in range(ds.shape[1]):
                total = 0.0
                for i in range(len(weights)):
                    total += weights[i] * phi[term, 1, i] * ds[term, a, i]
                gradient[a] += total
        return dot(weights, self.k)

    @compiled
    def variance(self) -> float:
        """k(d, d) − ‖root·k‖²"""
        self.whiten(self.k, self.whitened)
        return max(self.prior - dot(self.whitened, self.whitened), 0.0)

    @compiled
    def whiten(self, vector: Vector, out: Vector) -> None:
        """out = root·vector. Four rows share each pass over `vector`."""
        root, size = self.root, len(vector)
        for block in range((size + 3) // 4):
            # The last block overlaps the one before it, or repeats a row.
            fourth = min(4 * block + 3, size - 1)
            first, second, third = max(fourth - 3, 0), max(fourth - 2, 0), max(fourth - 1, 0)
            whole_registers = (fourth + 16) // 16 * 16  # What lies beyond the diagonal is zero.
            a = b = c = d = 0.0
            for j in range(min(size, whole_registers)):
                a += root[first, j] * vector[j]
                b += root[second, j] * vector[j]
                c += root[third, j] * vector[j]
                d += root[fourth, j] * vector[j]
            out[first], out[second], out[third], out[fourth] = a, b, c, d

    @compiled
    def predict(self, points: Matrix, means: Vector, variances: Vector) -> None:
        """At each of `points`, for a posterior without free entries."""
        for t in range(len(points)):
            self.move_to(points[t], 0)
            means[t], variances[t] = dot(self.weights, self.k), self.variance()
