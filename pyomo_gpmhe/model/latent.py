"""A learned parameter is link(g), where the latent g is a weighted sum of features.

Each formula takes numbers, Pyomo expressions or CasADi symbols, and `maths` is the module or
namespace whose functions suit those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from .._compiled import Array
from .._types import Expression, Maths

NUMPY = SimpleNamespace(exp=np.exp, sqrt=np.sqrt, asinh=np.arcsinh)
# Half-ranges from the centre. A trend levels off a little beyond the data, as kinetics mostly do.
_TREND_REACH = 1.5


@dataclass(frozen=True)
class Link:
    """Keeps a parameter within its bounds. It rises with the latent, and is `nominal` at zero."""

    nominal: float
    lower: float
    upper: float
    scale: float  # Of the parameter for a unit of the latent, if it has no bounds.

    def value(self, latent: Expression, maths: Maths) -> Expression:
        below, above = self.nominal - self.lower, self.upper - self.nominal
        if math.isfinite(below + above):  # A logistic curve from one bound to the other.
            return self.lower + (below + above) / (1 + above / below * maths.exp(-latent))
        if math.isfinite(below):
            return self.lower + below * maths.exp(latent)
        if math.isfinite(above):
            return self.upper - above * maths.exp(-latent)
        return self.nominal + self.scale * latent


@dataclass(frozen=True)
class Axis:
    """Puts one argument between −1 and 1, over the range that was visited.

    Above the knee it goes by the logarithm, because kinetics change most near zero.
    """

    knee: float
    centre: float
    half_range: float
    length: float  # The kernel's length scale, in half-ranges.

    def position(self, value: Expression, maths: Maths) -> Expression:
        return (maths.asinh(value / self.knee) - self.centre) / self.half_range


@dataclass(frozen=True, eq=False)
class Features:
    """One, a trend along each axis, and a squared-exponential kernel at each inducing point. A
    constant has neither axes nor points."""

    axes: list[Axis]
    points: list[list[float]]  # Positions, in length scales.

    def __len__(self) -> int:
        return 1 + len(self.axes) + len(self.points)

    def at(self, arguments: Sequence[Expression], maths: Maths) -> list[Expression]:
        positions = self._positions(arguments, maths)
        trends = [_levelled(z, maths) for z in positions]
        in_lengths = [z / axis.length for z, axis in zip(positions, self.axes)]
        kernels = []
        for point in self.points:
            squared_distance = sum((z - at) ** 2 for z, at in zip(in_lengths, point))
            kernels.append(maths.exp(-0.5 * squared_distance))
        return [1.0, *trends, *kernels]

    def trends_left(self, arguments: Sequence[Expression], maths: Maths) -> list[Expression]:
        """What each trend would add if it did not level off. It is next to nothing in the data."""
        return [
            # The last factor goes smoothly from 0 within the reach to 1 beyond it.
            (z - _levelled(z, maths)) * z**6 / (_TREND_REACH**6 + z**6)
            for z in self._positions(arguments, maths)
        ]

    def table(self, arguments: Array) -> Array:
        """(rows, features), from (rows, arguments)."""
        _, *varying = self.at(list(arguments.T), NUMPY)
        return np.column_stack([np.ones(len(arguments)), *varying])

    def _positions(self, arguments: Sequence[Expression], maths: Maths) -> list[Expression]:
        return [axis.position(value, maths) for axis, value in zip(self.axes, arguments)]


def _levelled(position: Expression, maths: Maths) -> Expression:
    """The position itself near the centre, and at most the reach far from it."""
    return position / maths.sqrt(maths.sqrt(1 + (position / _TREND_REACH) ** 4))


def weighted(weights: Sequence[Expression], features: Sequence[Expression]) -> Expression:
    return sum(weight * feature for weight, feature in zip(weights, features))
