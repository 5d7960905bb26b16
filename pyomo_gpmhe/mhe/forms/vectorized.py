"""The model as opaque function nodes, which `gpmhe.ipopt` evaluates for all stages at once."""

import numpy as np

from ..._compiled import Array
from ..._types import Expression, PyomoObject
from ...gp.expansions import NOT_WANTED, expansion_width, slices_for
from ...settings.settings import Settings
from ...solver.local import Local
from ...solver.opaque import BatchOutput
from .form import Form

# The parts that a row may have. After the first slope come those by the other states.
_MEAN, _VARIANCE, _FIRST_SLOPE = range(3)


class Vectorized(Form):
    def __init__(self, block: PyomoObject, settings: Settings) -> None:
        super().__init__(block, settings)
        system, scheme = self.system, self.scheme
        needs_rate_variances = bool(system.rates) and scheme.weights_vary
        needs_slopes = scheme.weights == "propagated"
        needs_more_than_physics = bool(system.gps) or needs_rate_variances or needs_slopes
        self._batch: _PhysicsBatch | _SystemBatch
        if system.has_physics and not needs_more_than_physics:
            self._batch = _PhysicsBatch(settings)
        else:
            self._batch = _SystemBatch(settings)

    def variance(self, k: int, row: int) -> Expression:
        has_variance = row in self.system.gps or row in self.system.rates
        return self._node(k, row, _VARIANCE) if has_variance else 0.0

    def _nonlinear_mean(self, k: int, row: int) -> Expression:
        return self._node(k, row, _MEAN) if self._is_nonlinear(row) else 0.0

    def _nonlinear_slope(self, k: int, row: int, state: int) -> Expression:
        return self._node(k, row, _FIRST_SLOPE + state) if self._is_nonlinear(row) else 0.0

    def _is_nonlinear(self, row: int) -> bool:
        return row in self.system.gps or row in self.system.known

    def _node(self, k: int, row: int, part: int) -> Expression:
        if isinstance(self._batch, _PhysicsBatch):  # Then only means are asked for.
            result = self.system.known[row]
            return float(self.system.gains[result]) * self._call(k, result)
        return self._call(k, row * self._batch.parts_per_row + part)

    def _call(self, k: int, output: int) -> Expression:
        """One of the batch's outputs, at stage k."""
        name = f"_function_{output}"
        if self.block.component(name) is None:
            self.block.add_component(name, BatchOutput(self._batch, output).as_function())
        return self.block.component(name)(*self.points[k])


class _SystemBatch:
    """For each row of [f; h]: its mean and, if the scheme needs them, its variance and slopes.

    IPOPT wants each of those to second order. So with slopes, the mean is expanded to third.
    """

    def __init__(self, settings: Settings) -> None:
        self._system, scheme = settings.system, settings.scheme
        n = self.free = self._system.n
        has_slopes = scheme.weights == "propagated"
        self._mean_order = 3 if has_slopes else 2
        self._variance_order = 2 if scheme.weights_vary else NOT_WANTED

        # Where each part's expansion is, once the variance's is put after the mean's.
        to_second_order = np.arange(expansion_width(n, 2))
        columns = [to_second_order]
        if scheme.weights_vary:
            columns.append(expansion_width(n, self._mean_order) + to_second_order)
        if has_slopes:
            columns += [_slope_columns(n, state) for state in range(n)]
        self._columns = np.array(columns)
        self.parts_per_row = len(columns)

    def at(self, points: Array) -> Local:
        mean, variance = self._system.nonlinear(points, self._mean_order, self._variance_order)
        by_part = np.concatenate((mean, variance), axis=2)[:, :, self._columns]
        by_output = by_part.reshape(len(points), -1, by_part.shape[-1])
        return Local.of(by_output, self.free)

    def __deepcopy__(self, memo: dict) -> "_SystemBatch":
        return self  # Never changed.


def _slope_columns(n: int, state: int) -> np.ndarray:
    """Where the expansion of ∂mean/∂state lies within the mean's, each term one order further."""
    of_mean = slices_for(n)
    value = of_mean.gradient.start + state
    gradient = of_mean.hessian.start + state * n + np.arange(n)
    hessian = of_mean.third.start + state * n * n + np.arange(n * n)
    return np.r_[value, gradient, hessian]


class _PhysicsBatch:
    """The physics' results alone, which need no Hessian of their own."""

    def __init__(self, settings: Settings) -> None:
        self._stepper, self.free = settings.system.stepper, settings.system.n

    def at(self, points: Array) -> Local:
        return self._stepper.local(points)

    def __deepcopy__(self, memo: dict) -> "_PhysicsBatch":
        return self  # Never changed.
