"""From scikit-learn's kernels and regressors to ours."""

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from .._compiled import Array
from .._types import PyomoObject, SklearnObject
from ..errors import InputError
from . import kernels

_MATERN = {1.5: kernels.MATERN32, 2.5: kernels.MATERN52, np.inf: kernels.SQUARED_EXPONENTIAL}
_WHITE = -1

Term = tuple[int, float, float, PyomoObject]


def _terms(kernel: SklearnObject) -> list[Term]:
    kind = type(kernel)  # Not isinstance: a subclass may be another function altogether.
    if kind is sk.Sum:
        return _terms(kernel.k1) + _terms(kernel.k2)
    if kind is sk.Product:
        left, right = _terms(kernel.k1), _terms(kernel.k2)
        for factor, scaled in ((left, right), (right, left)):
            if all(term[0] == kernels.CONSTANT for term in factor):
                scale = sum(term[1] for term in factor)
                return [(term[0], scale * term[1], *term[2:]) for term in scaled]
    elif kind is sk.ConstantKernel:
        return [(kernels.CONSTANT, kernel.constant_value, 0.0, 0.0)]
    elif kind is sk.WhiteKernel:
        return [(_WHITE, kernel.noise_level, 0.0, 0.0)]
    elif kind is sk.DotProduct:
        return [(kernels.LINEAR, 1.0, 0.0, 1.0), (kernels.CONSTANT, kernel.sigma_0**2, 0.0, 0.0)]
    elif kind in (sk.RBF, sk.Matern, sk.RationalQuadratic):
        precisions = np.asarray(kernel.length_scale, dtype=float) ** -2
        if kind is sk.RBF:
            return [(kernels.SQUARED_EXPONENTIAL, 1.0, 0.0, precisions)]
        if kind is not sk.Matern:
            return [(kernels.RATIONAL_QUADRATIC, 1.0, kernel.alpha, precisions)]
        if kernel.nu in _MATERN:
            return [(_MATERN[kernel.nu], 1.0, 0.0, precisions)]
    raise InputError(
        f"The {kind.__name__} kernel {kernel} is not supported; use RBF, Matern with nu 1.5 or "
        "2.5, RationalQuadratic, DotProduct and WhiteKernel, summed or scaled by ConstantKernel."
    )


def _convert_kernel(
    kernel: SklearnObject, origin: Array, y_scale: float
) -> tuple[kernels.Kernel, float]:
    """The kernel and its white-noise variance, for targets that were divided by the scale."""
    terms = [
        (kind, variance * y_scale**2, shape, precisions)
        for kind, variance, shape, precisions in _terms(kernel)
    ]
    noise = sum(term[1] for term in terms if term[0] == _WHITE)
    return kernels.Kernel.of([term for term in terms if term[0] != _WHITE], origin), float(noise)


def fields_of(regressor: SklearnObject) -> dict[str, PyomoObject]:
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
    shift, scale = (np.ravel(each)[0] for each in (regressor._y_train_mean, regressor._y_train_std))
    origin = np.zeros(points.shape[1])
    kernel, white = _convert_kernel(regressor.kernel_, origin, scale)
    return dict(
        kernel=kernel,
        points=points,
        weights=regressor.alpha_.ravel() / scale,
        root=solve_triangular(regressor.L_, np.eye(len(points)), lower=True) / scale,
        intercept=float(shift),
        slope=origin,
        noise_variance=white + float(np.mean(regressor.alpha) * scale**2),
        rows=len(points),
        columns=list(map(str, getattr(regressor, "feature_names_in_", ()))) or None,
    )
