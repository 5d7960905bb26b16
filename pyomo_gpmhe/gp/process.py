"""A trained Gaussian process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._compiled import Array
from .._types import Argument, SklearnObject
from ..errors import InputError, quoted, require_known, warn
from .kernels import Kernel
from .posterior import Posterior
from .training import condition_on, fit_kernel, fit_trend, training_data


@dataclass(frozen=True, eq=False, repr=False)
class GaussianProcess:
    """The posterior of one output. Make one with `fit` or `from_sklearn`.

    With k = kernel(d, points), exact and sparse posteriors have the same form:

        mean(d) = intercept + slopeᵀd + kᵀweights
        variance(d) = kernel(d, d) − ‖root·k‖²
    """

    kernel: Kernel
    points: Array  # (N, D) training or inducing points
    weights: Array  # (N,)
    root: Array  # (N, N) lower triangular
    intercept: float
    slope: Array  # (D,)
    noise_variance: float
    rows: int  # trained on; more than N when the points are inducing points
    columns: list[str] | None = None  # The inputs' names, if it was fitted on named columns.

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        kernel: str = "squared-exponential",
        mean: str = "linear",
        inducing_points: int | None = None,
        restarts: int = 2,
        seed: int = 0,
    ) -> "GaussianProcess":
        """Returns a smooth function through the data, with its uncertainty, by maximum marginal
        likelihood.

        Args:
            x: The inputs, with a row for each point. A DataFrame's column names are kept.
            y: One value for each row.
            kernel: "squared-exponential", "matern32", "matern52", "rational-quadratic", "linear",
                or a sum like "matern52+linear".
            mean: What it falls back on far from the data: "linear" or "zero".
            inducing_points: How many points stand for the data. By default all of up to 300 rows,
                and up to 200 of more.
            restarts: How many further starts the search for the kernel's parameters gets.
            seed: For those starts.
        """
        require_known("prior mean", [mean], ["linear", "zero"])
        points, targets = training_data(x, y)
        with threadpool_limits(1):
            zero = affine(np.zeros(points.shape[1]))
            trend = fit_linear(points, targets) if mean == "linear" else zero
            residuals = targets - trend.intercept - points @ trend.slope
            fitted, noise = fit_kernel(points, residuals, kernel, restarts, seed)
            gp = condition(trend, fitted, noise, points, targets, inducing_points)
        return replace(gp, columns=_column_names(x))

    @classmethod
    def from_sklearn(cls, regressor: SklearnObject) -> "GaussianProcess":
        """Returns the same function as a fitted `GaussianProcessRegressor`, the `regressor`."""
        from .scikit import fields_of

        return GaussianProcess(**fields_of(regressor))

    @property
    def n_inputs(self) -> int:
        return len(self.slope)

    def predict(self, x: ArrayLike) -> tuple[Array, Array]:
        """Returns the mean and the variance at each row of `x`. The variance leaves out the noise.

        If both `x` and the training data have named columns, they are matched by name.
        """
        names = _column_names(x)
        if names:
            x = np.atleast_2d(x)[:, places_of(self, names)]
        points = np.ascontiguousarray(np.atleast_2d(x), dtype=float)
        if points.shape[1:] != (self.n_inputs,):
            raise InputError(
                f"This GP has {self.n_inputs} inputs but got shape {points.shape}; "
                "give one row for each point."
            )
        mean, variance = np.zeros((2, len(points)))
        posterior_of(self).predict(np.array(points), mean, variance)
        return self.intercept + points @ self.slope + mean, variance

    def without_trend(self) -> "GaussianProcess":
        """The part that the kernel adds to the linear prior mean."""
        return replace(self, intercept=0.0, slope=np.zeros_like(self.slope))

    def __deepcopy__(self, memo: dict) -> "GaussianProcess":
        return self  # Immutable, so cloned Pyomo models share it.

    def __repr__(self) -> str:
        return f"<GaussianProcess: {self.n_inputs} inputs, {len(self.points)} points>"


def posterior_of(gp: GaussianProcess, free: int = 0) -> Posterior:
    """For compiled code, with derivatives by the first `free` inputs."""
    return Posterior(gp.kernel, gp.points, gp.weights, gp.root, free)


def _column_names(x: Argument) -> list[str] | None:
    names = list(x.keys()) if hasattr(x, "iloc") else []  # A DataFrame, or one of its rows.
    return names if names and all(isinstance(name, str) for name in names) else None


def places_of(gp: GaussianProcess, names: Sequence[str]) -> list[int]:
    """Where among `names` each of the GP's inputs is: by name if they have the same ones, and
    otherwise in order."""
    names, fitted = list(names), gp.columns
    if fitted is None or len(fitted) != len(names):
        return list(range(len(names)))
    if sorted(fitted) == sorted(names) and len(set(names)) == len(names):
        return [names.index(name) for name in fitted]
    both = f"This GP was fitted on the columns {quoted(fitted)}, and is given {quoted(names)}"
    has_a_name_moved = any(name in names and names[i] != name for i, name in enumerate(fitted))
    if has_a_name_moved:
        raise InputError(f"{both}; use the same names, or the same order.")
    warn(f"{both}. They are taken in that order; use the same names to be sure.")
    return list(range(len(names)))


def on_inputs(gp: GaussianProcess, names: Sequence[str]) -> GaussianProcess:
    """The same function, with its inputs in the order of `names`."""
    order = np.argsort(places_of(gp, names))
    if gp.columns is None or len(order) != gp.n_inputs:
        return gp
    precisions, origin = gp.kernel.precisions[:, order], gp.kernel.origin[order]
    kernel = replace(gp.kernel, precisions=np.ascontiguousarray(precisions), origin=origin)
    points = np.ascontiguousarray(gp.points[:, order])
    return replace(gp, kernel=kernel, points=points, slope=gp.slope[order], columns=list(names))


def affine(
    slope: ArrayLike, intercept: float = 0.0, noise_variance: float = 0.0
) -> GaussianProcess:
    """A known linear map, as a GP with no kernel and no uncertainty."""
    slope = np.array(slope, dtype=float)
    return GaussianProcess(
        kernel=Kernel.of([], np.zeros(len(slope))),
        points=np.zeros((0, len(slope))),
        weights=np.zeros(0),
        root=np.zeros((0, 0)),
        intercept=intercept,
        slope=slope,
        noise_variance=noise_variance,
        rows=0,
    )


def fit_linear(x: Array, y: Array) -> GaussianProcess:
    """By least squares. Its noise is what the line leaves over."""
    trend = fit_trend(x, y)
    return affine(trend.slope, trend.intercept, trend.residual_variance)


def condition(
    trend: GaussianProcess,
    kernel: Kernel,
    noise: float,
    x: Array,
    y: Array,
    inducing_points: int | None,
) -> GaussianProcess:
    """The posterior about the prior mean `trend`."""
    residuals = y - trend.intercept - x @ trend.slope
    points, weights, root = condition_on(kernel, noise, x, residuals, inducing_points)
    return GaussianProcess(
        kernel=kernel,
        points=points,
        weights=weights,
        root=root,
        intercept=trend.intercept,
        slope=trend.slope,
        noise_variance=noise,
        rows=len(x),
    )
