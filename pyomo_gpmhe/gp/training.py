"""Hyperparameters by maximum marginal likelihood, then conditioning on every row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, cholesky, qr, solve_triangular

from .._compiled import Array
from ..errors import InputError, require_known, whole_number
from .kernels import CONSTANT, KINDS, Kernel
from .likelihood import MarginalLikelihood

# An exact posterior's cost grows with the cube of its rows, and that of each estimate with the
# square of its points.
EXACT_ROWS = 300
INDUCING_POINTS = 200
MAX_POINTS = 2000
_POOL_ROWS = 5000  # Inducing points are chosen among so many rows, and the extreme ones.
_CHUNK_ROWS = 10_000  # The sparse posterior takes so many at a time, to bound its memory.
_MOST_RESTARTS = 100
_ROUNDING = 1e-12  # A column that varies by less than this share of its size is constant.
_LEAST_TARGET_SIZE = 1e-12  # For targets that are all zero.
_UNEXCITED = 1e-7  # The trend drops directions this weak, such as a conserved total.
# No more inducing points are chosen once the unexplained variance is below either of these shares.
_SHARE_OF_NOISE, _SHARE_OF_PRIOR = 1e-4, 1e-11
_JITTER = 1e-13  # Of the prior variance, to keep the points' kernel matrix definite.
# Of a restart about the usual start, in the parameters' logarithms. Drawn from their whole range,
# most would be where the likelihood is flat.
_RESTART_SPREAD = 1.5
_SEARCH_OPTIONS = {"maxiter": 60, "ftol": 1e-6}


class Trend(NamedTuple):
    """A linear prior mean."""

    slope: Array
    intercept: float
    residual_variance: float


class Conditioned(NamedTuple):
    """See `GaussianProcess`."""

    points: Array
    weights: Array
    root: Array


def training_data(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """As (rows, inputs) and (rows,)."""
    x, y = np.array(x, dtype=float), np.array(y, dtype=float).ravel()
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) != len(y) or len(y) < 3:
        raise InputError(
            f"x has shape {x.shape} and y has {len(y)} values; give at least three rows of x, "
            "with one y for each."
        )
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("The training data has missing or infinite values; drop those rows.")
    return x, y


def _spread(x: Array) -> Array:
    spread = x.std(axis=0)
    return np.where(spread > _ROUNDING * np.abs(x).max(axis=0), spread, 1.0)


def fit_trend(x: Array, y: Array) -> Trend:
    centre, spread = x.mean(axis=0), _spread(x)
    standard_slope, *_ = np.linalg.lstsq((x - centre) / spread, y - y.mean(), rcond=_UNEXCITED)
    slope = standard_slope / spread
    intercept = float(y.mean() - centre @ slope)
    return Trend(slope, intercept, float(np.var(y - x @ slope)))


def check_kernel(name: str) -> list[str]:
    parts = [part.strip() for part in name.split("+")]
    require_known("kernel", parts, KINDS[:CONSTANT])
    return parts


def fit_kernel(x: Array, y: Array, name: str, restarts: int, seed: int) -> tuple[Kernel, float]:
    """The kernel and noise variance of a zero-mean GP, from at most EXACT_ROWS rows."""
    from scipy.optimize import Bounds, minimize

    whole_number("restarts", restarts, 0, _MOST_RESTARTS)
    random = np.random.default_rng(seed)
    centre, spread = x.mean(axis=0), _spread(x)
    size = float(np.sqrt(np.mean(y**2))) or _LEAST_TARGET_SIZE
    rows = _spaced_rows(len(x), offset=random.random())

    kinds = [KINDS.index(part) for part in check_kernel(name)]
    likelihood = MarginalLikelihood((x[rows] - centre) / spread, y[rows] / size, kinds)

    def loss_per_row(theta: Array) -> tuple[float, Array]:
        # L-BFGS-B's first step is the gradient itself, so it must be of order one.
        loss, gradient = likelihood.loss(theta)
        return loss / len(rows), gradient / len(rows)

    usual, bounds = likelihood.start, Bounds(likelihood.lower, likelihood.upper)
    others = usual + random.normal(0, _RESTART_SPREAD, (restarts, len(usual)))
    results = [
        minimize(
            loss_per_row, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_SEARCH_OPTIONS
        )
        for start in np.clip([usual, *others], bounds.lb, bounds.ub)
    ]
    best = min(results, key=lambda result: result.fun)
    return likelihood.kernel(best.x, centre, spread, size)


def _spaced_rows(count: int, offset: float) -> np.ndarray:
    """At most EXACT_ROWS of `count` rows.

    Neighbouring rows of a log share their errors, which would pass for a short length scale.
    Golden-ratio steps keep the rows apart, and never fall in with a periodic plant.
    """
    if count <= EXACT_ROWS:
        return np.arange(count)
    golden_steps = np.arange(EXACT_ROWS) * (5**0.5 - 1) / 2
    shares = (offset + golden_steps) % 1
    return np.unique((shares * count).astype(int))


def condition_on(
    kernel: Kernel, noise: float, x: Array, y: Array, inducing_points: int | None
) -> Conditioned:
    """The posterior of a zero-mean GP: exact if the rows are few, otherwise sparse."""
    if inducing_points is not None:
        whole_number("The number of inducing points", inducing_points, 2, MAX_POINTS)
    if len(x) <= (inducing_points or EXACT_ROWS):
        # Rasmussen and Williams, algorithm 2.1.
        lower = cholesky(kernel.matrix(x, x) + noise * np.eye(len(x)), lower=True)
        points, weights = x, cho_solve((lower, True), y)
        root = solve_triangular(lower, np.eye(len(x)), lower=True)
    else:
        points = _choose_points(kernel, noise, x, inducing_points or INDUCING_POINTS)
        weights, root = _sparse_posterior(kernel, noise, points, x, y)
    return Conditioned(points, weights, root)


def _choose_points(kernel: Kernel, noise: float, x: Array, most: int) -> Array:
    """Pivoted Cholesky: each new point is the row that those before it explain least."""
    extremes = np.concatenate([x.argmin(axis=0), x.argmax(axis=0)])
    drawn = np.random.default_rng(0).permutation(len(x))[:_POOL_ROWS]
    pool = np.asfortranarray(x[np.union1d(drawn, extremes)])  # NumPy is slow along short rows.
    unexplained = kernel.diagonal(pool)
    enough = max(_SHARE_OF_NOISE * noise, _SHARE_OF_PRIOR * unexplained.max())
    factor = np.zeros((most, len(pool)))
    chosen: list[int] = []
    for j in range(most):
        best = int(unexplained.argmax())
        if chosen and unexplained[best] < enough:
            break
        column = kernel.matrix(pool[[best]], pool)[0] - factor[:j, best] @ factor[:j]
        factor[j] = column / np.sqrt(unexplained[best])
        unexplained = unexplained - factor[j] ** 2
        chosen.append(best)
    return np.ascontiguousarray(pool[chosen])


def _sparse_posterior(
    kernel: Kernel, noise: float, points: Array, x: Array, y: Array
) -> tuple[Array, Array]:
    """Titsias's variational posterior. With Kzz = LLᵀ, A = L⁻¹Kzx and B = I + AAᵀ/noise:

    weights = L⁻ᵀB⁻¹Ay/noise and rootᵀroot = L⁻ᵀ(I − B⁻¹)L⁻¹.
    """
    gram = kernel.matrix(points, points)
    identity = np.eye(len(points))
    lower = cholesky(gram + _JITTER * gram.diagonal().max() * identity, lower=True)

    outer = np.zeros_like(gram)  # AAᵀ/noise
    projected = np.zeros(len(points))  # Ay/noise
    for start in range(0, len(x), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        a = solve_triangular(lower, kernel.matrix(points, x[rows]), lower=True)
        outer += a @ a.T / noise
        projected += a @ y[rows] / noise

    # B has the eigenvectors of AAᵀ/noise, and eigenvalues that are larger by one.
    values, vectors = np.linalg.eigh(outer)
    values = np.maximum(values, 0)
    basis = solve_triangular(lower.T, vectors)
    weights = basis @ (vectors.T @ projected / (1 + values))
    square_root = (basis * np.sqrt(values / (1 + values))).T
    return weights, _as_lower_triangular(square_root)


def _as_lower_triangular(root: Array) -> Array:
    """The lower-triangular matrix with the same rootᵀroot, by QR of the reversed columns."""
    (upper,) = qr(root[:, ::-1], mode="r")
    return upper[::-1, ::-1].copy()
