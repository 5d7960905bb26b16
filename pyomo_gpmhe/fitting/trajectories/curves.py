"""The prior of a learned parameter: features over where the plant was, and weights that are
whitened to N(0, I)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.spatial.distance import cdist

from ..._compiled import Array
from ...model.latent import NUMPY, Axis, Features

# Prior standard deviations of the latent. With a bound, it is the log of the distance to that.
_LEVEL_STD, _UNBOUNDED_LEVEL_STD, _TREND_STD = 3.0, 10.0, 2.0
AMPLITUDES, USUAL_AMPLITUDE = (0.05, 0.12, 0.25, 0.5, 1, 2, 4), 0.5  # Of the kernel's part.
_KNEES = (1.0, 0.1, 0.01, 0.001)  # Times the largest value.
_LENGTHS = (0.25, 0.5, 1.0, 2.0, 4.0)  # Of the kernel, in half-ranges.
_POINTS = (11, 16, 24)  # Inducing points for one argument, for two, and for more.
_NOISE_BELOW_ZERO = 0.1  # Times the largest value.
_JITTER = 1e-6
_PROJECTION_STD = 1e-3  # How closely a new curve is made to follow an old one's latent.
_LEAST_HALF_RANGE = 1e-3  # Of an argument that hardly moves.


class Shape(NamedTuple):
    """Along one argument: positions in `_KNEES` and `_LENGTHS`."""

    knee: int
    length: int = 2

    def neighbours(self) -> Iterator["Shape"]:
        for move in (1, -1):
            if 0 <= self.knee + move < len(_KNEES):
                yield self._replace(knee=self.knee + move)
            if 0 <= self.length + move < len(_LENGTHS):
                yield self._replace(length=self.length + move)


@dataclass(frozen=True, eq=False)
class Curve:
    """Its weights are a level, a trend along each argument, and one for each inducing point."""

    features: Features
    shapes: tuple[Shape, ...]  # One for each argument.
    is_bounded: bool
    amplitude: float = USUAL_AMPLITUDE

    @classmethod
    def over(cls, visited: Array, is_bounded: bool, points: int | None) -> "Curve":
        """`visited` is (rows, arguments)."""
        shapes = tuple(Shape(knee=1 if is_amount else 0) for is_amount in are_amounts(visited))
        if not shapes:
            return cls(Features([], []), shapes, is_bounded)
        count = points or _POINTS[min(len(shapes), len(_POINTS)) - 1]
        return cls(_features(visited, shapes, count), shapes, is_bounded)

    def laid_over(self, visited: Array, shapes: tuple[Shape, ...]) -> "Curve":
        if self.is_constant:
            return self
        features = _features(visited, shapes, len(self.features.points))
        return replace(self, features=features, shapes=shapes)

    def __len__(self) -> int:
        return len(self.features)

    @property
    def is_constant(self) -> bool:
        return not self.shapes

    @property
    def level_std(self) -> float:
        return _LEVEL_STD if self.is_bounded else _UNBOUNDED_LEVEL_STD

    @property
    def is_kernel(self) -> np.ndarray:
        """For each weight, whether it is an inducing point's."""
        return np.arange(len(self)) > len(self.shapes)

    @cached_property
    def mixing(self) -> Array:
        """From whitened weights to those of the features."""
        plain = np.diag([self.level_std] + [_TREND_STD] * len(self.shapes))
        points = self.features.points
        if not points:
            return plain
        kernel = np.exp(-0.5 * cdist(points, points, "sqeuclidean")) + _JITTER * np.eye(len(points))
        inverse_root = solve_triangular(np.linalg.cholesky(kernel), np.eye(len(points)), lower=True)
        return np.asarray(block_diag(plain, self.amplitude * inverse_root.T))

    def design(self, arguments: Array) -> Array:
        """The latent's slope in each whitened weight, as (rows, weights)."""
        return self.features.table(arguments) @ self.mixing

    def flat_weights(self, latent: float) -> Array:
        """The whitened weights that give this latent everywhere."""
        return np.eye(len(self))[0] * latent / self.level_std

    def nearest_weights(self, arguments: Array, latent: Array) -> Array:
        """The whitened weights that come nearest to this latent in each row."""
        design = self.design(arguments)
        ridge = _PROJECTION_STD**2 * len(design) * np.eye(len(self))
        return np.asarray(np.linalg.solve(design.T @ design + ridge, design.T @ latent))


class Weights(NamedTuple):
    """Of each learned parameter."""

    curves: list[Curve]
    whitened: list[Array]

    @classmethod
    def zero(cls, curves: list[Curve]) -> "Weights":
        return cls(curves, [np.zeros(len(curve)) for curve in curves])

    @property
    def places(self) -> list[np.ndarray]:
        """Of each curve's weights among the `values`."""
        ends = np.cumsum([len(curve) for curve in self.curves], dtype=int)
        return [np.arange(end - len(curve), end) for curve, end in zip(self.curves, ends)]

    def with_values(self, values: Array) -> "Weights":
        return Weights(self.curves, [values[own] for own in self.places])

    @property
    def values(self) -> Array:
        return np.concatenate([np.zeros(0), *self.whitened])


def are_amounts(values: Array) -> np.ndarray:
    """For each column: whether it stays above zero, but for noise."""
    return np.asarray(values.min(axis=0) > -_NOISE_BELOW_ZERO * values.max(axis=0))


def _features(visited: Array, shapes: tuple[Shape, ...], count: int) -> Features:
    """With `count` inducing points, spread over where the plant has been."""
    axes = [_axis(values, shape) for values, shape in zip(visited.T, shapes)]
    scaled = np.column_stack(
        [axis.position(values, NUMPY) / axis.length for axis, values in zip(axes, visited.T)]
    )
    if len(axes) == 1:
        return Features(axes, np.linspace(scaled.min(), scaled.max(), count)[:, None].tolist())

    from_centre = np.linalg.norm(scaled - scaled.mean(axis=0), axis=1)
    chosen = [int(from_centre.argmax())]
    while len(chosen) < count:
        from_chosen = cdist(scaled, scaled[chosen]).min(axis=1)
        chosen.append(int(from_chosen.argmax()))
    return Features(axes, scaled[chosen].tolist())


def _axis(values: Array, shape: Shape) -> Axis:
    knee = _KNEES[shape.knee] * (float(np.abs(values).max()) or 1.0)
    low, high = np.arcsinh(np.array([values.min(), values.max()]) / knee).tolist()
    return Axis(
        knee=knee,
        centre=(low + high) / 2,
        half_range=max((high - low) / 2, _LEAST_HALF_RANGE),
        length=_LENGTHS[shape.length],
    )
