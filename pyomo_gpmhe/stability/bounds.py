"""The minimal horizon, and the error bounds of Theorem 1 and Corollary 1."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from .._compiled import Array
from ..errors import InputError, quoted, whole_number
from ..gp.process import GaussianProcess
from ..model.checks import Bounds, Numbers, as_covariance
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import Settings
from .grid import Grid

# Rounding must not refuse a cov_max that equals cov_min, or let a product of exactly 1 pass.
_EIGENVALUE_ROUNDING, _HORIZON_ROUNDING = 1e-9, 1e-12
_MOST_HORIZON = 10**12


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
    if epsilon < 0 or eigh(high, low, eigvals_only=True)[0] < 1 - _EIGENVALUE_ROUNDING:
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
    break_even = math.log(_overshoot(cov_min, cov_max, epsilon)) / decay
    return math.floor(break_even + _HORIZON_ROUNDING) + 1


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
    root = 1 / whole_number("The horizon", horizon, 1, _MOST_HORIZON)
    return _fraction("The discount", discount) * _overshoot(cov_min, cov_max, epsilon) ** root


def _norms(vectors: ArrayLike, cov: ArrayLike) -> Array:
    """‖·‖ in cov⁻¹ for each row. `cov` is one matrix, or one for each row."""
    rows = np.array(vectors, dtype=float).reshape(len(np.asarray(vectors)), -1, 1)
    matrices = np.asarray(cov, dtype=float)
    if matrices.ndim < 2:  # One variance, or a diagonal.
        matrices = matrices * np.eye(rows.shape[1])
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
    # The bound is max(6·√μᵗ·‖e(0)‖, 12/(1 − μ^¼)·max(α_max, maxⱼ μ^(j/4)·‖noise(t − j − 1)‖)).
    fading = _fraction("The contraction rate", rate) ** 0.25
    process = _norms(process_noise, process_cov)
    measurement = _norms(measurement_noise, measurement_cov)
    noise = np.maximum(process, measurement)
    faded_noise = np.zeros(len(noise) + 1)
    for t, size in enumerate(noise):
        faded_noise[t + 1] = max(fading * faded_noise[t], size)

    times = np.arange(len(faded_noise))
    from_start = 6 * rate ** (times / 2) * _norms(np.atleast_2d(initial_error), prior_cov)
    from_disturbances = 12 / (1 - fading) * np.maximum(faded_noise, model_error)
    return np.maximum(from_start, from_disturbances)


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
    error = Grid.over(model, bounds, points).approximation_error(model, truth)
    of_f, of_h = np.hsplit(error.value, [settings.system.n])
    largest_of_f = float(_norms(of_f, settings.process_cov).max())
    largest_of_h = float(_norms(of_h, settings.measurement_cov).max())
    return max(largest_of_f, largest_of_h)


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
    grid = Grid.over(model, bounds, points)
    log_odds = -math.log(_fraction("delta", delta))
    d = np.hstack([grid.x, grid.u])

    def largest_error(name: str, gp: GaussianProcess) -> float:
        rows = len(gp.points)
        if name not in norms or name not in noise:
            raise InputError(f"{quoted([name])} is learned; give it in both norms and noise.")
        if gp.rows != rows:
            raise InputError(f"The bound needs an exact GP for {name!r}; raise inducing_points.")
        # The noise ε moves the mean by kᵀ(K + λI)⁻¹ε, and ‖ε‖ has this tail.
        reach = np.linalg.norm(gp.kernel.matrix(d, gp.points) @ gp.root.T @ gp.root, axis=1)
        tail = noise[name] * math.sqrt(rows + 2 * math.sqrt(rows * log_odds) + 2 * log_odds)
        _, variance = gp.predict(d)
        return float((norms[name] * np.sqrt(variance) + tail * reach).max())

    def in_noise_units(gps: Mapping[str, GaussianProcess], cov: Array) -> float:
        total = sum(largest_error(name, gp) for name, gp in gps.items() if len(gp.points))
        return total / math.sqrt(np.linalg.eigvalsh(cov)[0])

    if not settings.system.gps:
        raise InputError("This model has no GP, so the bound says nothing; use model_error.")
    of_f = in_noise_units(model.transition, settings.process_cov)
    of_h = in_noise_units(model.output, settings.measurement_cov)
    return max(of_f, of_h)
