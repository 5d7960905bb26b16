"""The posterior's higher derivatives, which IPOPT needs.

Results are *expansions*: along the last axis the value, then the gradient (n), the Hessian (n²)
and the third derivatives (n³), cut off after the order wanted.
"""

import numpy as np

from .._compiled import Array, Matrix, Struct, Vector, compiled, copy_into, dot, fill
from .kernels import LINEAR
from .posterior import Posterior


def expansion_width(n: int, order: int) -> int:
    """The length of an expansion in n variables. Order −1 is an empty one."""
    return (0, 1, 1 + n, 1 + n + n * n, 1 + n + n * n + n**3)[order + 1]


class Expander(Struct):
    """Expands a posterior in n variables, of which its free entries are the first."""

    posterior: Posterior
    n: int
    _bends: Matrix  # (terms, free) The Hessian of s, which is diagonal.
    _back: Vector  # (N,) −2 rootᵀ·root·k
    _rows: Matrix  # (1 + free, N) k, and then its gradient.
    _whitened: Matrix  # root times each of those.

    def __init__(self, posterior: Posterior, n: int) -> None:
        _, free, size = posterior.ds.shape
        self.posterior, self.n = posterior, n
        self._bends = 2 * posterior.precisions[:, :free] * (posterior.kinds != LINEAR)[:, None]
        self._back = np.zeros(size)
        self._rows, self._whitened = np.zeros((2, 1 + free, size))

    def expand(self, points: Array, mean_order: int, variance_order: int) -> tuple[Array, Array]:
        """The mean and the variance, each with a row for each of `points`."""
        mean = np.zeros((len(points), expansion_width(self.n, mean_order)))
        variance = np.zeros((len(points), expansion_width(self.n, variance_order)))
        order = max(mean_order, variance_order)
        self._expand(np.array(points, float, order="C"), order, mean, variance)
        return mean, variance

    @compiled
    def _expand(self, points: Matrix, order: int, mean: Matrix, variance: Matrix) -> None:
        posterior = self.posterior
        for t in range(len(points)):
            posterior.move_to(points[t], order)
            mean[t, 0] = dot(posterior.weights, posterior.k)
            if mean.shape[1] > 1:
                self._add_derivatives(posterior.weights, mean[t])
            if variance.shape[1] > 0:
                self._take_variance(points[t], variance[t])

    @compiled
    def _add_derivatives(self, weights: Vector, out: Vector) -> None:
        """Those of Σᵢ weightsᵢ·φ(sᵢ), by the chain rule."""
        n, (terms, free, size) = self.n, self.posterior.ds.shape
        second, third = 1 + n, 1 + n + n * n  # Where they start.
        for term in range(terms):
            phi, ds, bends = self.posterior.phi[term], self.posterior.ds[term], self._bends[term]
            for a in range(free):
                total = 0.0
                for i in range(size):
                    total += weights[i] * phi[1, i] * ds[a, i]
                out[1 + a] += total
                for b in range(free if len(out) > second else 0):
                    bend, total = bends[a] if a == b else 0.0, 0.0
                    for i in range(size):
                        total += weights[i] * (phi[2, i] * ds[a, i] * ds[b, i] + phi[1, i] * bend)
                    out[second + a * n + b] += total
                    for c in range(free if len(out) > third else 0):
                        bend_ac, bend_bc = bends[a] if a == c else 0.0, bends[b] if b == c else 0.0
                        total = 0.0
                        for i in range(size):
                            mixed = bend * ds[c, i] + bend_ac * ds[b, i] + bend_bc * ds[a, i]
                            cubic = ds[a, i] * ds[b, i] * ds[c, i]
                            total += weights[i] * (phi[3, i] * cubic + phi[2, i] * mixed)
                        out[third + (a * n + b) * n + c] += total

    @compiled
    def _take_variance(self, d: Vector, out: Vector) -> None:
        """k(d, d) − ‖root·k‖². With b = −2 rootᵀ·root·k, the second part has

        ∇ = bᵀ∇k and ∇² = bᵀ∇²k − 2 (root·∇k)ᵀ(root·∇k)
        """
        posterior, back, rows, whitened = self.posterior, self._back, self._rows, self._whitened
        n, (terms, free, size) = self.n, posterior.ds.shape
        free = free if len(out) > 1 else 0
        fill(rows, 0.0)
        copy_into(rows[0], posterior.k)
        for a in range(free):
            for term in range(terms):
                for i in range(size):
                    rows[1 + a, i] += posterior.phi[term, 1, i] * posterior.ds[term, a, i]
                if posterior.kinds[term] == LINEAR:  # Only then does k(d, d) vary.
                    bend = 2 * posterior.term_variances[term] * posterior.precisions[term, a]
                    out[1 + a] += bend * (d[a] - posterior.origin[a])
                    out[1 + n + a * n + a] += bend
        posterior.whiten(rows[: 1 + free], whitened)
        out[0] = max(posterior.prior - dot(whitened[0], whitened[0]), 0.0)
        if len(out) == 1:
            return
        fill(back, 0.0)
        for i in range(size):
            factor = -2 * whitened[0, i]
            for j in range(i + 1):
                back[j] += factor * posterior.root[i, j]
        self._add_derivatives(back, out)
        for a in range(free):
            for b in range(free):
                out[1 + n + a * n + b] -= 2 * dot(whitened[1 + a], whitened[1 + b])
