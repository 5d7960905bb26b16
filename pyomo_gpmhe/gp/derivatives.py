"""The posterior's derivatives at many points at once.

Results are *expansions*: along the last axis the value, then the gradient (n), the Hessian (n²)
and the third derivatives (n³), cut off after the order wanted.
"""

import numpy as np

from .._compiled import Array, compiled
from .kernels import LINEAR, profile_derivatives


def expansion_width(n: int, order: int) -> int:
    """The length of an expansion in n variables. Order −1 is an empty one."""
    return (0, 1, 1 + n, 1 + n + n * n, 1 + n + n * n + n**3)[order + 1]


@compiled
def _add_weighted(
    weights: Array, phi: Array, ds: Array, dds: Array, n: int, out: Array, first_order: int
) -> None:
    """Adds Σᵢ weightsᵢ·φ(sᵢ) to the expansion `out`, by the chain rule, from `first_order` up.

    `ds` (free, N) is the gradient of s, and `dds` (free,) its Hessian, which is diagonal.
    """
    free, size = ds.shape
    if first_order == 0:
        total = 0.0
        for i in range(size):
            total += weights[i] * phi[0, i]
        out[0] += total
    if len(out) == 1:
        return
    for a in range(free):
        total = 0.0
        for i in range(size):
            total += weights[i] * phi[1, i] * ds[a, i]
        out[1 + a] += total
    second, third = 1 + n, 1 + n + n * n
    if len(out) == second:
        return
    for a in range(free):
        for b in range(free):
            bend = dds[a] if a == b else 0.0
            total = 0.0
            for i in range(size):
                total += weights[i] * (phi[2, i] * ds[a, i] * ds[b, i] + phi[1, i] * bend)
            out[second + a * n + b] += total
            for c in range(free if len(out) > third else 0):
                bend_ac, bend_bc = dds[a] if a == c else 0.0, dds[b] if b == c else 0.0
                total = 0.0
                for i in range(size):
                    mixed = bend * ds[c, i] + bend_ac * ds[b, i] + bend_bc * ds[a, i]
                    cubic = ds[a, i] * ds[b, i] * ds[c, i]
                    total += weights[i] * (phi[3, i] * cubic + phi[2, i] * mixed)
                out[third + (a * n + b) * n + c] += total


@compiled
def _lower_times(lower: Array, vector: Array, out: Array) -> None:
    """out = lower @ vector. Four rows share each pass over `vector`."""
    size = len(vector)
    for i in range(0, size - 3, 4):
        a = b = c = d = 0.0
        for j in range(min(size, (i + 19) // 16 * 16)):  # Whole SIMD blocks; the excess is zeros.
            a += lower[i, j] * vector[j]
            b += lower[i + 1, j] * vector[j]
            c += lower[i + 2, j] * vector[j]
            d += lower[i + 3, j] * vector[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
    for i in range(size - size % 4, size):
        a = 0.0
        for j in range(i + 1):
            a += lower[i, j] * vector[j]
        out[i] = a


@compiled
def add_posterior(
    kinds: np.ndarray,
    variances: Array,
    shapes: Array,
    precisions: Array,
    origin: Array,
    points_by_column: Array,
    weights: Array,
    root: Array,
    x: Array,
    free: int,
    n: int,
    row: int,
    mean: Array,
    variance: Array,
) -> None:
    """Adds the expansions of k(x)ᵀweights to `mean[:, row]`, and of the posterior variance
    k(x, x) − ‖root·k(x)‖² to `variance[:, row]`, at each point of `x` (T, D).

    The expansions are in n variables, of which the first `free` are the first columns of `x`.
    """
    terms, (dimensions, size) = len(kinds), points_by_column.shape
    s, whitened, back = np.empty(size), np.empty(size), np.empty(size)
    phi, ds, dds = (
        np.empty((terms, 4, size)),
        np.empty((terms, free, size)),
        np.empty((terms, free)),
    )
    k, dk = np.empty(size), np.empty((free, size))
    for t in range(len(x)):
        out = variance[t, row]
        prior = 0.0
        k.fill(0.0)
        for term in range(terms):
            linear = kinds[term] == LINEAR
            s.fill(0.0)
            prior += 0.0 if linear else variances[term]
            for a in range(dimensions):
                p, z, here, centre = precisions[term, a], points_by_column[a], x[t, a], origin[a]
                if linear:
                    prior += variances[term] * p * (here - centre) ** 2
                    for i in range(size):
                        s[i] += p * (here - centre) * (z[i] - centre)
                else:
                    for i in range(size):
                        s[i] += p * (here - z[i]) * (here - z[i])
                if a < free:
                    dds[term, a] = 0.0 if linear else 2 * p
                    factor, pivot = (-p, centre) if linear else (2 * p, here)
                    for i in range(size):
                        ds[term, a, i] = factor * (pivot - z[i])
                    if linear and len(out) > 1:
                        out[1 + a] += 2 * variances[term] * p * (here - centre)
                        out[1 + n + a * n + a] += 2 * variances[term] * p
            profile_derivatives(kinds[term], variances[term], shapes[term], s, phi[term])
            _add_weighted(weights, phi[term], ds[term], dds[term], n, mean[t, row], np.int64(0))
            for i in range(size):
                k[i] += phi[term, 0, i]
        if len(out) == 0:
            continue
        _lower_times(root, k, whitened)
        explained = 0.0
        for i in range(size):
            explained += whitened[i] * whitened[i]
        out[0] += max(prior - explained, 0.0)
        if len(out) == 1:
            continue
        # With b = rootᵀ·root·k: ∇ = −2 bᵀ∇k and ∇² = −2 bᵀ∇²k − 2 (root·∇k)ᵀ(root·∇k).
        back.fill(0.0)
        for i in range(size):
            for j in range(i + 1):
                back[j] -= 2 * whitened[i] * root[i, j]
        for term in range(terms):
            _add_weighted(back, phi[term], ds[term], dds[term], n, out, np.int64(1))
        for a in range(free):
            k.fill(0.0)
            for term in range(terms):
                for i in range(size):
                    k[i] += phi[term, 1, i] * ds[term, a, i]
            _lower_times(root, k, dk[a])
        for a in range(free):
            for b in range(free):
                total = 0.0
                for i in range(size):
                    total += dk[a, i] * dk[b, i]
                out[1 + n + a * n + b] -= 2 * total
