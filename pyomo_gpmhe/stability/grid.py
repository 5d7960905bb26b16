"""The points at which a condition on the whole state set is checked."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from .._compiled import Array
from ..errors import InputError, whole_number
from ..model.checks import Bounds, checked_bounds
from ..model.linearisation import Linearisation
from ..model.model import Model
from ..model.system import System

_LEAST_POINTS, _MOST_POINTS = 4, 100_000
_LEAST_PER_AXIS = 3  # Of a lattice. With two it would be the corners alone.
_ROUNDING = 1e-9  # So that the cube root of 1000 is 10.


class ApproximationError(NamedTuple):
    """The paper's [e_x; e_y] at each point: the true [f; h] less the learned one."""

    value: Array
    jacobian: Array


@dataclass(frozen=True)
class Grid:
    box: dict[str, tuple[float, float]]
    x: Array
    u: Array

    @classmethod
    def over(cls, model: Model, bounds: Bounds | None, points: int) -> "Grid":
        """An end that neither `bounds` nor the model gives is that of the training data."""
        whole_number("The number of points", points, _LEAST_POINTS, _MOST_POINTS)
        require_no_learned_parameters(model)
        system = System(model)
        names = system.names + system.inputs
        given = model.bounds | checked_bounds(bounds, names, "state or input")
        seen = np.c_[model.region.points.min(axis=0), model.region.points.max(axis=0)]
        ends = np.array([given.get(name, default) for name, default in zip(names, seen)])
        ends = np.where(np.isfinite(ends), ends, seen)
        low, high = ends.T
        states, inputs = np.hsplit(
            low + _unit_points(len(names), points) * (high - low), [system.n]
        )
        box = dict(zip(names, zip(low.tolist(), high.tolist())))
        return cls(box, states, inputs)

    def linearise(self, model: Model) -> Linearisation:
        found = System(model).linearise(self.x, self.u)
        if not found.is_finite.all():
            point = np.c_[self.x, self.u][found.is_finite.argmin()]
            where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.box, point))
            raise InputError(
                f"The model cannot be evaluated on the whole box, as at {where}; narrow the bounds."
            )
        return found

    def approximation_error(self, model: Model, truth: Model) -> ApproximationError:
        if not isinstance(truth, Model) or _roles(model) != _roles(truth):
            raise InputError(
                "The true system must be a Model with the same states, inputs and measured "
                "signals, in the same order; make it with Model.from_physics."
            )
        require_no_learned_parameters(truth)
        true, learned = self.linearise(truth), self.linearise(model)
        return ApproximationError(true.value - learned.value, true.jacobian - learned.jacobian)


def require_no_learned_parameters(model: Model) -> None:
    if model.learned:
        raise InputError(
            "The theorem is for GPs of the next states, and this model's are inside its physics; "
            "to certify a hybrid, name states in learn, or use Model.from_physics."
        )


def _roles(model: Model) -> tuple[list, ...]:
    return list(model.transition), model.inputs, model.measured, model.input_terms


def _unit_points(axes: int, count: int) -> Array:
    """About `count` points of the unit cube."""
    per_axis = int(count ** (1 / axes) + _ROUNDING)
    if per_axis >= _LEAST_PER_AXIS:
        return np.indices([per_axis] * axes).reshape(axes, -1).T / (per_axis - 1)
    # Too many axes for a lattice: half of the points are inside, and half on corners.
    points = qmc.Halton(axes, seed=0).random(count)
    points[::2] = points[::2].round()
    return points
