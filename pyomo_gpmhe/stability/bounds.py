"""The minimal horizon, and the error bounds of Theorem 1 and Corollary 1."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from .._compiled import Array
from .._types import Argument
from ..errors import InputError, quoted, whole_number
from ..model.checks import Bounds, Numbers, as_covariance
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import Settings
from .grid import Grid


def _fraction(what: str, value: float) -> float:
    if not 0 < value < 1:
        raise InputError(f"{what} is {value}; the theorem needs it above 0 and below 1.")
    return value


def _overshoot(cov_min: ArrayLike, cov_max: ArrayLike, epsilon: float) -> float:
    """4·λmax(Σmin⁻¹, (Σmax + εI)⁻¹)."""
    size = max(len(np.atleast_1d(each)) for each in (cov_min, cov_max))
    names = [str(i + 1) for i in range(size)]
    low = as_covariance("cov_min", cov_min, names, np.eye(size))
    high = as_covariance("cov_max", cov_max, names, np.eye(size))
    if epsilon < 0 or eigh(high, low, eigvals_only=True)[0] < 1 - 1e-9:
        raise InputError("cov_max must be at least cov_min, and epsilon at least 0; raise them.")
    return 4 * float(eigh(high + epsilon * np.eye(size), low, eigvals_only=True)[-1])


def minimal_horizon(
    discount: float, cov_min: ArrayLike, cov_max: ArrayLike, epsilon: float = 0.0
) -> int:
    """Returns the least horizon M with 4·λmax(Σmin⁻¹, (Σmax + εI)⁻¹)·ηᴹ < 1.

    Args:
        discount: η.
        cov_min, cov_max: The least and the greatest stage covariance, Σmin and Σmax.
        epsilon: ε.
    """
    decay = -math.log(_fraction("The discount", discount))
    return math.floor(math.log(_overshoot(cov_min, cov_max, epsilon)) / decay + 1e-12) + 1


def contraction_rate(
    horizon: int, discount: float, cov_min: ArrayLike, cov_max: ArrayLike, epsilon: float = 0.0
) -> float:
    """Returns μ, the M-th root of the expression in `minimal_horizon`. It is below 1 from that
    horizon on.

    Args:
        horizon: M.
        discount: η.
        cov_min, cov_max: The least and the greatest stage covariance, Σmin and Σmax.
        epsilon: ε.
    """
    root = 1 / whole_number("The horizon", horizon, 1, 10**12)
    return _fraction("The discount", discount) * _overshoot(cov_min, cov_max, epsilon) ** root


def _norms(vectors: ArrayLike, cov: ArrayLike) -> Array:
    """‖·‖ in cov⁻¹ for each row. `cov` is one matrix, or one for each row."""
    rows = np.array(vectors, dtype=float).reshape(len(np.asarray(vectors)), -1, 1)
    matrices = np.asarray(cov, dtype=float)
    matrices = matrices * np.eye(rows.shape[1]) if matrices.ndim < 2 else matrices
    return np.sqrt((rows * np.linalg.solve(matrices, rows)).sum(axis=(1, 2)))


def error_bound(
    *,
    rate: float,
    initial_error: ArrayLike,
    prior_cov: ArrayLike,
    process_noise: ArrayLike,
    process_cov: ArrayLike,
    measurement_noise: ArrayLike,
    measurement_cov: ArrayLike,
    model_error: float,
) -> Array:
    """Returns Theorem 1's bound on ‖x̂(t) − x(t)‖ in (Σmax + εI)⁻¹, for t = 0..T.

    Args:
        rate: From `contraction_rate`, or a certificate's.
        initial_error, prior_cov: How far the prior is from the true start, and its covariance.
        process_noise, measurement_noise: T rows of each.
        process_cov, measurement_cov: The stage covariances along the true trajectory, one for each
            row. Or Σmin, which gives the looser bound that needs no trajectory.
        model_error: From the function of that name. With `probable_model_error`, this is Corollary
            1.
    """
    fading = _fraction("The contraction rate", rate) ** 0.25
    noise = np.maximum(
        _norms(process_noise, process_cov), _norms(measurement_noise, measurement_cov)
    )
    worst = np.zeros(len(noise) + 1)
    for t, size in enumerate(noise):
        worst[t + 1] = max(fading * worst[t], size)
    initial = (
        6 * rate ** (np.arange(len(worst)) / 2) * _norms(np.atleast_2d(initial_error), prior_cov)
    )
    return np.maximum(initial, 12 / (1 - fading) * np.maximum(worst, model_error))


def model_error(
    model: Model,
    truth: Model,
    *,
    bounds: Bounds | None = None,
    process_cov: Numbers = None,
    measurement_cov: Numbers = None,
    points: int = 2500,
) -> float:
    """Returns α_max: the largest error of f or h on a grid, in standard deviations of the noise.

    Args:
        model: The learned model.
        truth: The true system, from `Model.from_physics`.
        bounds: The box of states and inputs to check, by name. By default the model's bounds, or
            else the training range.
        process_cov, measurement_cov: The noise, by default the model's.
        points: About how many the grid over the box has.
    """
    options = Options(process_cov=process_cov, measurement_cov=measurement_cov)
    settings = Settings(model, options, expects_labs=False)
    error = Grid.over(model, bounds, points).approximation_error(model, truth)[:, :, 0]
    parts = zip(
        np.hsplit(error, [settings.system.n]), (settings.process_cov, settings.measurement_cov)
    )
    return max(float(_norms(each, cov).max()) for each, cov in parts)


def probable_model_error(
    model: Model,
    *,
    norms: Mapping[str, float],
    noise: Mapping[str, float],
    delta: float,
    bounds: Bounds | None = None,
    process_cov: Numbers = None,
    measurement_cov: Numbers = None,
    points: int = 2500,
) -> float:
    """Returns Δ_max, which is at least α_max with probability 1 − (n + p)·δ.

    Args:
        model: One with exact GPs.
        norms: By state or signal, a bound on the RKHS norm of the true function less the prior
            mean.
        noise: Likewise, the sub-Gaussian scale of the training noise.
        delta: δ.
        bounds: The box of states and inputs to check, by name. By default the model's bounds, or
            else the training range.
        process_cov, measurement_cov: The noise, by default the model's.
        points: About how many the grid over the box has.
    """
    options = Options(process_cov=process_cov, measurement_cov=measurement_cov)
    settings = Settings(model, options, expects_labs=False)
    grid, log = Grid.over(model, bounds, points), -math.log(_fraction("delta", delta))
    d = np.hstack([grid.x, grid.u])

    def largest(name: str, gp: Argument) -> float:
        size = len(gp.points)
        if name not in norms or name not in noise:
            raise InputError(f"{quoted([name])} is learned; give it in both norms and noise.")
        if gp.rows != size:
            raise InputError(f"The bound needs an exact GP for {name!r}; raise inducing_points.")
        # The noise ε moves the mean by kᵀ(K + λI)⁻¹ε, and ‖ε‖ has this tail.
        reach = np.linalg.norm(gp.kernel.matrix(d, gp.points) @ gp.root.T @ gp.root, axis=1)
        tail = noise[name] * math.sqrt(size + 2 * math.sqrt(size * log) + 2 * log)
        return float((norms[name] * np.sqrt(gp.predict(d)[1]) + tail * reach).max())

    if not settings.system.gps:
        raise InputError("This model has no GP, so the bound says nothing; use model_error.")
    return max(
        sum(largest(name, gp) for name, gp in gps.items() if len(gp.points))
        / math.sqrt(np.linalg.eigvalsh(cov)[0])
        for gps, cov in (
            (model.transition, settings.process_cov),
            (model.output, settings.measurement_cov),
        )
    )
