"""The posterior's higher derivatives, which IPOPT needs, as `expansions`."""

import numpy as np

from .._compiled import Array, Matrix, Struct, Vector, compiled, copy_into, dot, fill
from .expansions import NOT_WANTED, expansion_width
from .kernels import LINEAR
from .posterior import Posterior


class Expander(Struct):
    """Expands a posterior in n variables, of which its free entries are the first."""

    posterior: Posterior
    n: int
    _bends: Matrix  # (terms, free) The Hessian of s, which is diagonal.
    _prior_bends: Vector  # (free,) Likewise of k(d, d), which only linear terms make vary.
    _back: Vector  # (N,) −2 rootᵀ·root·k
    _rows: Matrix  # (1 + free, N) k, and then its gradient.
    _whitened: Matrix  # root times each of those.

    def __init__(self, posterior: Posterior, n: int) -> None:
        _, free, size = posterior.ds.shape
        self.posterior, self.n = posterior, n
        bends = 2 * posterior.precisions[:, :free]
        is_linear = posterior.kinds == LINEAR
        self._bends = bends * ~is_linear[:, None]
        self._prior_bends = (posterior.term_variances * is_linear) @ bends
        self._back = np.zeros(size)
        self._rows, self._whitened = np.zeros((2, 1 + free, size))

    def expand(self, points: Array, mean_order: int, variance_order: int) -> tuple[Array, Array]:
        """The mean and the variance, each with a row for each of `points`."""
        mean = np.zeros((len(points), expansion_width(self.n, mean_order)))
        variance = np.zeros((len(points), expansion_width(self.n, variance_order)))
        self._expand(np.array(points, float, order="C"), mean_order, variance_order, mean, variance)
        return mean, variance

    @compiled
    def _expand(
        self, points: Matrix, mean_order: int, variance_order: int, mean: Matrix, variance: Matrix
    ) -> None:
        posterior = self.posterior
        for t in range(len(points)):
            posterior.move_to(points[t], max(mean_order, variance_order))
            mean[t, 0] = dot(posterior.weights, posterior.k)
            self._add_derivatives(posterior.weights, mean_order, mean[t])
            if variance_order != NOT_WANTED:
                self._take_variance(points[t], variance_order, variance[t])

    @compiled
    def _add_derivatives(self, weights: Vector, order: int, out: Vector) -> None:
        """Those of Σᵢ weightsᵢ·φ(sᵢ), by the chain rule."""
        n = self.n
        terms, free, _ = self.posterior.ds.shape
        gradient, hessian, third = out[1:], out[1 + n :], out[1 + n + n * n :]
        for term in range(terms):
            for a in range(free):
                if order >= 1:
                    gradient[a] += self._first(weights, term, a)
                for b in range(free):
                    if order >= 2:
                        hessian[a * n + b] += self._second(weights, term, a, b)
                    if order >= 3:
                        for c in range(free):
                            third[(a * n + b) * n + c] += self._third(weights, term, a, b, c)

    @compiled
    def _first(self, weights: Vector, term: int, a: int) -> float:
        """Σ weights·φ′·sₐ"""
        phi, ds = self.posterior.phi[term], self.posterior.ds[term]
        total = 0.0
        for i in range(len(weights)):
            total += weights[i] * phi[1, i] * ds[a, i]
        return total

    @compiled
    def _second(self, weights: Vector, term: int, a: int, b: int) -> float:
        """Σ weights·(φ″·sₐ·s_b + φ′·s_ab)"""
        phi, ds = self.posterior.phi[term], self.posterior.ds[term]
        total = 0.0
        s_ab = self._bends[term, a] if a == b else 0.0
        for i in range(len(weights)):
            total += weights[i] * (phi[2, i] * ds[a, i] * ds[b, i] + phi[1, i] * s_ab)
        return total

    @compiled
    def _third(self, weights: Vector, term: int, a: int, b: int, c: int) -> float:
        """Σ weights·(φ‴·sₐ·s_b·s_c + φ″·(s_ab·s_c + s_ac·s_b + s_bc·sₐ))"""
        phi, ds = self.posterior.phi[term], self.posterior.ds[term]
        total = 0.0
        s_ab = self._bends[term, a] if a == b else 0.0
        s_ac = self._bends[term, a] if a == c else 0.0
        s_bc = self._bends[term, b] if b == c else 0.0
        for i in range(len(weights)):
            cubic = ds[a, i] * ds[b, i] * ds[c, i]
            mixed = s_ab * ds[c, i] + s_ac * ds[b, i] + s_bc * ds[a, i]
            total += weights[i] * (phi[3, i] * cubic + phi[2, i] * mixed)
        return total

    @compiled
    def _take_variance(self, d: Vector, order: int, out: Vector) -> None:
        """k(d, d) − ‖root·k‖², up to order 2. With b = −2 rootᵀ·root·k, the second part has

        ∇ = bᵀ∇k and ∇² = bᵀ∇²k − 2 (root·∇k)ᵀ(root·∇k)
        """
        posterior, back, rows, whitened = self.posterior, self._back, self._rows, self._whitened
        n = self.n
        terms, free, size = posterior.ds.shape
        gradient, hessian = out[1:], out[1 + n :]
        slopes = free if order >= 2 else 0  # How many of k's are needed.

        fill(rows, 0.0)
        copy_into(rows[0], posterior.k)
        for a in range(slopes):
            for term in range(terms):
                for i in range(size):
                    rows[1 + a, i] += posterior.phi[term, 1, i] * posterior.ds[term, a, i]
        posterior.whiten(rows[: 1 + slopes], whitened)
        out[0] = max(posterior.prior - dot(whitened[0], whitened[0]), 0.0)
        if order == 0:
            return

        fill(back, 0.0)
        for i in range(size):
            factor = -2 * whitened[0, i]
            for j in range(i + 1):
                back[j] += factor * posterior.root[i, j]
        self._add_derivatives(back, order, out)
        for a in range(free):
            bend = self._prior_bends[a]
            gradient[a] += bend * (d[a] - posterior.origin[a])
            if order >= 2:
                hessian[a * n + a] += bend
                for b in range(free):
                    hessian[a * n + b] -= 2 * dot(whitened[1 + a], whitened[1 + b])
