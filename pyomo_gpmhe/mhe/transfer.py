"""Copies a window's numbers into a block, and the block's states back."""

import numpy as np

from .._compiled import Array
from .._types import PyomoObject
from ..physics.stepping import whole_samples
from ..window.window import Window
from .varying import lifted_values


class Transfer:
    def __init__(self, block: PyomoObject) -> None:
        self.block = block
        self._members: dict[str, list] = {}

    def _of(self, name: str) -> list:
        """In index order, which is the arrays' order. Pyomo's iteration is too slow to repeat."""
        if name not in self._members:
            self._members[name] = list(self.block.component(name).values())
        return self._members[name]

    def _set(self, name: str, values: PyomoObject) -> None:
        for parameter, value in zip(self._of(name), np.ravel(values).tolist()):
            parameter._value = value  # `set_value` would cost a tenth of the whole step.

    def _start(self, name: str, values: Array) -> None:
        for variable, value in zip(self._of(name), values.ravel().tolist()):
            if not variable.fixed:
                variable._value = value

    def write_data(self, window: Window) -> None:
        """Of a window that has been weighed."""
        self._set("prior", window.prior)
        self._set("prior_weight", _triangles(window.prior_weight))
        self._set("prior_age", float(max(window.filled, 0)))
        self._set("input", window.u)
        self._set("measurement", np.where(np.isnan(window.y), 0.0, window.y))
        self._set("present", 1.0 - np.isnan(window.y))
        self._set("length", window.length)
        self._set("in_use", np.sign(window.length))

    def write_start(self, window: Window) -> None:
        """The window's states, and the noise and weights that go with them."""
        x, n, scheme = window.x, window.x.shape[1], window.settings.scheme
        step = window.length[:-1, None] * (window.f[:-1] - x[:-1])
        residual = window.y - window.h
        self._start("state", x)
        self._start("process_noise", x[1:] - x[:-1] - step)
        self._start("measurement_noise", np.where(np.isnan(residual), 0.0, residual))
        if self.block.component("_algebraic") is not None:
            points = whole_samples(np.hstack([x, window.u]))
            roots = self.block._formula.solve(points)[0]
            starts = self.block._formula.starts(points)
            self._start("_algebraic", np.where(np.isnan(roots), starts, roots))
        if scheme.weights == "propagated":
            self._start("_factor", _triangles(lifted_values(window.weights.process_cov)))
        if scheme.weights_vary:
            self._set("_added", np.diagonal(window.added, axis1=1, axis2=2)[:, :n])
            self._set("_capped", window.weights.capped)
        else:
            self._set("process_weight", _triangles(window.weights.process))
            self._set("measurement_weight", _triangles(window.weights.measurement))

    def read_states(self) -> Array:
        values = [variable.value for variable in self._of("state")]
        return np.array(values, dtype=float).reshape(len(self.block.stages), -1)


def _triangles(matrices: Array) -> Array:
    return matrices[..., np.tri(matrices.shape[-1], dtype=bool)]
