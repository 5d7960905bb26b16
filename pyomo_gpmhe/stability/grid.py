"""The points at which a condition on the whole state set is checked."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from .._compiled import Array
from ..errors import InputError, whole_number
from ..model.checks import Bounds, checked_bounds
from ..model.model import Model
from ..model.system import System


@dataclass(frozen=True)
class Grid:
    box: dict[str, tuple[float, float]]
    x: Array
    u: Array

    @classmethod
    def over(cls, model: Model, bounds: Bounds | None, points: int) -> "Grid":
        """An end that neither `bounds` nor the model gives is that of the training data."""
        whole_number("The number of points", points, 4, 100_000)
        system = System(model)
        names = system.names + system.inputs
        given = model.bounds | checked_bounds(bounds, names, "state or input")
        seen = np.c_[model.region.points.min(axis=0), model.region.points.max(axis=0)]
        ends = np.array([given.get(name, default) for name, default in zip(names, seen)])
        ends = np.where(np.isfinite(ends), ends, seen)
        per_axis = int(points ** (1 / len(names)) + 1e-9)
        if per_axis >= 3:
            unit = np.indices([per_axis] * len(names)).reshape(len(names), -1).T / (per_axis - 1)
        else:  # Too many dimensions for a lattice: half inside the box, and half on its corners.
            unit = qmc.Halton(len(names), seed=0).random(points)
            unit[::2] = unit[::2].round()
        d = ends[:, 0] + unit * (ends[:, 1] - ends[:, 0])
        return cls(dict(zip(names, map(tuple, ends.tolist()))), *np.hsplit(d, [system.n]))

    def expansion(self, model: Model) -> Array:
        """[f; h] and its Jacobian at each point."""
        found = System(model).linearise(self.x, self.u).expansion
        if not np.isfinite(found).all():
            point = np.c_[self.x, self.u][np.isfinite(found).all(axis=(1, 2)).argmin()]
            where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.box, point))
            raise InputError(
                f"The model cannot be evaluated on the whole box, as at {where}; narrow the bounds."
            )
        return found

    def approximation_error(self, model: Model, truth: Model) -> Array:
        """The paper's [e_x; e_y] and its Jacobian."""
        roles = [
            (list(m.transition), m.inputs, m.measured, m.input_terms)
            for m in (model, truth)
            if isinstance(m, Model)
        ]
        if len(roles) < 2 or roles[0] != roles[1]:
            raise InputError(
                "The true system must be a Model with the same states, inputs and measured "
                "signals, in the same order; make it with Model.from_physics."
            )
        return self.expansion(truth) - self.expansion(model)
