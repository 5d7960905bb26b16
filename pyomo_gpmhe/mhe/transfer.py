"""Copies a window's numbers into a block, and the block's states back."""

import numpy as np
from numpy.typing import ArrayLike

from .._compiled import Array
from .._types import PyomoObject
from ..physics.equations import whole_samples
from ..solver.implicit import Implicit
from ..window.window import Window
from .varying import lifted_values


class Transfer:
    """For a block that has been formulated. `formula` is its form's."""

    def __init__(self, block: PyomoObject, formula: Implicit | None) -> None:
        self.block, self.formula = block, formula
        self._members: dict[str, list[PyomoObject]] = {}

    def write_data(self, window: Window) -> None:
        """Of a window that has been weighed."""
        is_missing = np.isnan(window.y)
        self._set("prior", window.prior)
        self._set("prior_weight", _triangles(window.prior_weight))
        self._set("prior_age", float(max(window.filled, 0)))
        self._set("input", window.u)
        self._set("measurement", np.where(is_missing, 0.0, window.y))
        self._set("present", 1.0 - is_missing)
        self._set("length", window.length)
        self._set("in_use", np.sign(window.length))

    def write_start(self, window: Window) -> None:
        """The window's states, and the noise and weights that go with them."""
        x = window.x
        step = window.length[:-1, None] * (window.f[:-1] - x[:-1])
        residual = window.y - window.h
        self._start("state", x)
        self._start("process_noise", x[1:] - x[:-1] - step)
        self._start("measurement_noise", np.where(np.isnan(residual), 0.0, residual))
        if self.formula is not None and not self.formula.is_explicit:
            self._start_flowsheet(self.formula, window)
        self._write_weights(window)

    def read_states(self) -> Array:
        values = [variable.value for variable in self._members_of("state")]
        return np.array(values, dtype=float).reshape(len(self.block.stages), -1)

    def _start_flowsheet(self, formula: Implicit, window: Window) -> None:
        """Its unknowns start at their solution, or where none is found at their usual start."""
        points = whole_samples(np.hstack([window.x, window.u]))
        roots = formula.solve(points).z
        self._start("_algebraic", np.where(np.isnan(roots), formula.starts(points), roots))

    def _write_weights(self, window: Window) -> None:
        scheme, weights = window.settings.scheme, window.weights
        if scheme.weights == "propagated":
            self._start("_factor", _triangles(lifted_values(weights.process_cov)))
        if scheme.weights_vary:
            added_variances = np.diagonal(window.added, axis1=1, axis2=2)
            self._set("_added", added_variances[:, : window.settings.system.n])
            self._set("_capped", weights.capped)
        else:
            self._set("process_weight", _triangles(weights.process))
            self._set("measurement_weight", _triangles(weights.measurement))

    def _set(self, name: str, values: ArrayLike) -> None:
        """Values beyond the component's last stage are left out."""
        for parameter, value in zip(self._members_of(name), np.ravel(values).tolist()):
            parameter._value = value  # `set_value` would cost a tenth of the whole step.

    def _start(self, name: str, values: Array) -> None:
        for variable, value in zip(self._members_of(name), values.ravel().tolist()):
            if not variable.fixed:
                variable._value = value

    def _members_of(self, name: str) -> list[PyomoObject]:
        """In index order, which is the arrays' order. Pyomo's iteration is too slow to repeat."""
        if name not in self._members:
            self._members[name] = list(self.block.component(name).values())
        return self._members[name]


def _triangles(matrices: Array) -> Array:
    """The lower ones, row by row."""
    return matrices[..., np.tri(matrices.shape[-1], dtype=bool)]
