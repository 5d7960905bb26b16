"""From scikit-learn's kernels and regressors to ours."""

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from .._compiled import Array
from .._types import Keywords, SklearnObject
from ..errors import InputError
from .kernels import (
    CONSTANT,
    LINEAR,
    MATERN32,
    MATERN52,
    RATIONAL_QUADRATIC,
    SQUARED_EXPONENTIAL,
    Kernel,
    Term,
)

_MATERN_BY_NU = {1.5: MATERN32, 2.5: MATERN52, np.inf: SQUARED_EXPONENTIAL}
_WHITE = -1  # A kind of term that becomes the noise, and not a part of the kernel.


def _terms(kernel: SklearnObject) -> list[Term]:
    kind = type(kernel)  # Not isinstance: a subclass may be another function altogether.
    if kind is sk.Sum:
        return _terms(kernel.k1) + _terms(kernel.k2)
    if kind is sk.Product:
        left, right = _terms(kernel.k1), _terms(kernel.k2)
        for factor, other in ((left, right), (right, left)):
            if all(term.kind == CONSTANT for term in factor):
                return _scaled(other, sum(term.variance for term in factor))
    if kind is sk.ConstantKernel:
        return [Term(CONSTANT, kernel.constant_value)]
    if kind is sk.WhiteKernel:
        return [Term(_WHITE, kernel.noise_level)]
    if kind is sk.DotProduct:
        return [Term(LINEAR, 1.0, precisions=np.ones(())), Term(CONSTANT, kernel.sigma_0**2)]
    if kind is sk.RBF:
        return [Term(SQUARED_EXPONENTIAL, 1.0, precisions=_precisions(kernel))]
    if kind is sk.RationalQuadratic:
        return [Term(RATIONAL_QUADRATIC, 1.0, kernel.alpha, _precisions(kernel))]
    if kind is sk.Matern and kernel.nu in _MATERN_BY_NU:
        return [Term(_MATERN_BY_NU[kernel.nu], 1.0, precisions=_precisions(kernel))]
    raise InputError(
        f"The {kind.__name__} kernel {kernel} is not supported; use RBF, Matern with nu 1.5 or "
        "2.5, RationalQuadratic, DotProduct and WhiteKernel, summed or scaled by ConstantKernel."
    )


def _precisions(kernel: SklearnObject) -> Array:
    return np.asarray(kernel.length_scale, dtype=float) ** -2


def _scaled(terms: list[Term], factor: float) -> list[Term]:
    return [term._replace(variance=factor * term.variance) for term in terms]


def _convert_kernel(kernel: SklearnObject, inputs: int, y_scale: float) -> tuple[Kernel, float]:
    """The kernel and its white-noise variance, for targets that were divided by the scale."""
    terms = _scaled(_terms(kernel), y_scale**2)
    noise = sum(term.variance for term in terms if term.kind == _WHITE)
    others = [term for term in terms if term.kind != _WHITE]
    return Kernel.of(others, origin=np.zeros(inputs)), float(noise)


def fields_of(regressor: SklearnObject) -> Keywords:
    """Those of the `GaussianProcess` that is the same function."""
    if not isinstance(regressor, GaussianProcessRegressor):
        raise InputError(
            f"Got a {type(regressor).__name__}; give a fitted GaussianProcessRegressor itself."
        )
    if not hasattr(regressor, "L_"):
        raise InputError("This GaussianProcessRegressor is not fitted; call its fit method first.")
    points = np.array(regressor.X_train_, dtype=float)
    if regressor.alpha_.size != len(points):
        raise InputError("This regressor has several targets; fit one regressor for each.")
    # With normalize_y, scikit-learn keeps the kernel and alpha in units of the scaled targets.
    shift = np.ravel(regressor._y_train_mean)[0]
    scale = np.ravel(regressor._y_train_std)[0]
    inputs = points.shape[1]
    kernel, white = _convert_kernel(regressor.kernel_, inputs, scale)
    columns = [str(name) for name in getattr(regressor, "feature_names_in_", [])]
    return dict(
        kernel=kernel,
        points=points,
        weights=regressor.alpha_.ravel() / scale,
        root=solve_triangular(regressor.L_, np.eye(len(points)), lower=True) / scale,
        intercept=float(shift),
        slope=np.zeros(inputs),
        noise_variance=white + float(np.mean(regressor.alpha) * scale**2),
        rows=len(points),
        columns=columns or None,
    )
