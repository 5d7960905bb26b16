"""States as regressions on the signals' history. The MHE takes each as a reading of its state."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Array, Indices, Matrix, Struct, Vector, compiled, copy_into, dot
from ..gp.kernels import Kernel
from ..gp.posterior import KernelRow
from .filters import Filters


@dataclass(frozen=True, eq=False)
class Basis:
    """The features less their centre, then a GP's kernel between some of them and its points."""

    centre: Array  # (features,)
    kernel: Kernel
    kernel_columns: list[int]
    points: Array  # (points, kernel_columns)


@dataclass(frozen=True, eq=False)
class Regression:
    """A linear function of the features, plus the mean of a GP."""

    basis: Basis
    weights: Array  # The constant, then one for each function of the basis.
    rivals: Array  # (K, weights) How other fits, to other parts of the data, differ from this one.
    usual_doubt: float  # In the training data, where the held-out error already includes it.
    effects: Array  # (signals,) The variance that each signal brings to the result.

    def predict(self, features: Array) -> tuple[Array, Array]:
        """For each row the value, and the variance from being unlike the training rows. That
        is how far the rivals disagree there, beyond what is usual."""
        values, doubts = np.zeros((2, len(features)))
        Predictor(self).predict(np.array(features, float, order="C"), values, doubts)
        return values, doubts


class Predictor(Struct):
    """A regression in compiled code, at one row of features after another."""

    basis: Vector  # At the last row: 1, the centred features, and then the kernel's row.
    rivals: Matrix
    effects: Vector
    _centre: Vector
    _weights: Vector
    _usual_doubt: float
    _kernel: KernelRow | None
    _kernel_columns: Indices
    _kernel_inputs: Vector

    def __init__(self, regression: Regression) -> None:
        basis = regression.basis
        self.basis, self._centre = np.ones(len(regression.weights)), basis.centre
        self.rivals, self.effects = regression.rivals, regression.effects
        self._weights, self._usual_doubt = regression.weights, regression.usual_doubt
        self._kernel = KernelRow(basis.kernel, basis.points) if len(basis.points) else None
        self._kernel_columns = np.array(basis.kernel_columns)
        self._kernel_inputs = np.zeros(len(basis.kernel_columns))

    @compiled
    def value_at(self, features: Vector) -> float:
        """A feature that is not known counts as average."""
        centred = self.basis[1:]
        for i in range(len(features)):
            centred[i] = 0.0 if np.isnan(features[i]) else features[i] - self._centre[i]
        if self._kernel is not None:
            for i in range(len(self._kernel_columns)):
                self._kernel_inputs[i] = centred[self._kernel_columns[i]]
            self._kernel.move_to(self._kernel_inputs, 0)
            copy_into(centred[len(features) :], self._kernel.k)
        return dot(self._weights, self.basis)

    @compiled
    def doubt(self) -> float:
        """At the last row."""
        total = 0.0
        for rival in range(len(self.rivals)):
            difference = dot(self.rivals[rival], self.basis)
            total += difference * difference
        return max(total - self._usual_doubt, 0.0)

    @compiled
    def predict(self, features: Matrix, values: Vector, doubts: Vector) -> None:
        for t in range(len(features)):
            values[t] = self.value_at(features[t])
            doubts[t] = self.doubt()


@dataclass(frozen=True, eq=False)
class History:
    signals: list[str]  # Inputs and measured signals.
    filters: Filters
    regressions: dict[str, Regression]  # By state.
    noise: Array  # (regressions,) The variance of each one's passing error; see `LabModel`.
    spike_limits: Array  # (signals,) A larger change in one sample is doubted once.
    spreads: Array  # (signals,) Their standard deviations in the campaign.
